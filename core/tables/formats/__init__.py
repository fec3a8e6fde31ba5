"""A file in, a raw table out. Start at `detection`.

A format is one module with a function `read(source, request)`, and one line in `signatures`.
"""
