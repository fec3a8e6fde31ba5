"""A chain's state in, the next one out: one module for each move. Start at `chain`."""
