"""A finished posterior in; intervals, sets, selections and predictions out.

This is all of the mathematics that the API reads, and it needs no numba. Start at `posterior`.
"""
