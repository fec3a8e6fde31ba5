"""The data and a sample sheet in; which row of the sheet belongs to each row of the data out.

Start at `sheets`. It finds the `ids` on either side, and the `pairing` that matches them best.
"""
