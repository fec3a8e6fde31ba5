"""Effects that are no straight lines: steps, bends, and levels that matter as a whole."""
