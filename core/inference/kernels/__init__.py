"""Compiled loops. Everything that numba compiles lives here, so that one digest covers it."""
