"""A file in, a raw table out: one module for each format. Start at `detection`."""
