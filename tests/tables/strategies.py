"""What the property tests share."""

from hypothesis import settings
from hypothesis import strategies as st

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)
finite = st.floats(allow_nan=False, allow_infinity=False)
singles = st.floats(-(2.0**60), 2.0**60, width=32, allow_subnormal=False)
numberish = st.text("0123456789.,-+eE_ %tnNAfalsru[]\u2212", max_size=7)
