"""Checks of the data against the fit, which end in warnings."""
