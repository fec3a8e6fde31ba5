"""Cells in, one array of numbers and coded words out: what every format shares.

Start at `builder`, which fills the array; `spelling` says what a cell's text means.
"""
