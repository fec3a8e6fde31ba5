"""Models of many columns with huge effects that nearly cancel, as spectra need.

Where a few directions make nearly all of many columns' variance, the label may follow a faint one.
It then takes half a dozen columns to cancel the others, and a slab wide enough for coefficients in
the hundreds. No part of such a model gains anything, so no chain builds it. Start at `starts`.
"""
