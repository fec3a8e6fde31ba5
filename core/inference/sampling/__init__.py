"""A design, a prior and the mean-field fit in; draws and inclusion probabilities out.

Start at `sampler`. Between stretches it picks a `screen` by `exploring` and does the `tuning`;
within one, the `chains` each run the compiled `sweep` of `moves`.
"""
