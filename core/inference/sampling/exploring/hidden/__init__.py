"""Features that matter only together, which no chain adds one at a time. Start at `search`."""
