"""The mathematics: a `Problem` and its `FitOptions` in, a `Posterior` out. Start at `fit`.

Data passes through `model`, `subjects`, `variational` and `sampling`, as one of the `methods`
directs, and then through `finishing`, as `conclusion` does. The API may import only `options`,
`problem` and `posterior`, which need no numba.
"""
