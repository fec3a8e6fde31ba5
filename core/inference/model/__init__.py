"""A problem and its options in; the standardised columns and the prior out.

Start at `standardising`, which makes the `design`.
"""
