"""The parts of the stacked predictor. They change no probability or effect."""
