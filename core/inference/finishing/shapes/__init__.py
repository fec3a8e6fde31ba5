"""Effects that are no straight lines: steps, bends, levels as a whole, and interactions."""
