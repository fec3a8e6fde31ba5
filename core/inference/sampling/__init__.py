"""A design, a prior and the mean-field fit in; draws and inclusion probabilities out.

Start at `refined` or `gibbs`.
"""
