"""A chain's state in, the next one out: one module for each move, listed in `sampling.sweep`.

`flip`, `swap`, `block` and `hamiltonian` propose from the shared `regression`. `refit` proposes
from a `scan` and a `newton` fit of each model, and `substitution` from such fits alone. `stretch`
needs neither; nor do `single`, `exchange` and `recall`, which change one `coefficient` at a time.
On a sparse screen, `parking` leaves most columns to those three.
"""
