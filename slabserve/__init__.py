"""Spike-and-slab logistic regression as a REST service."""
