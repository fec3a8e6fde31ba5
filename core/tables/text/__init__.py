"""Bytes of text, or a worksheet's cells, in; a raw table out.

Start at `assembly`. It finds the table's `extent` and `header` in a `preview`, then reads the rows.
"""
