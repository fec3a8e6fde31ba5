"""New rows in, a matrix in the order of a model's schema out.

Start at `instances` for JSON, and at `files` for uploads.
"""
