"""What all numba kernels are built from: scalar functions, random numbers and products.

Numbers in, numbers out, with no statistics. Start at `compiler`.
"""
