"""A chain's state in, the next one out: one module for each move, listed in `sampling.sweep`.

`flip`, `swap`, `block` and `hamiltonian` propose from the shared `regression`. `refit` proposes
from a `scan` and a `newton` fit of each model. `single` and `stretch` need neither.
"""
