"""A design and a prior in; the paper's mean-field fit out. Start at `cavi`."""
