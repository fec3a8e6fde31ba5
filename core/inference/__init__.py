"""The mathematics: a `Problem` and its `FitOptions` in, a `Posterior` out. Start at `fit`.

Data passes through `model`, `variational` and `sampling`, as one of the `methods` directs, and
then through `finishing`. Repeated `subjects` first add rows to it. The API may import only
`options`, `problem` and `posterior`, which need no numba.
"""
