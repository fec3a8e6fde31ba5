"""The mathematics: arrays in, a posterior out.

Fitting (`core.inference.fit`) needs numba. The modules that read a finished posterior (`options`,
`posterior`, `intervals`, `selection`, `credible_sets`, `predictive`) do not import it.
"""
