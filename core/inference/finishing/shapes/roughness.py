"""How many rows count as one, where a column's bins hold whole subjects or sites.

A shape would then learn their labels. But all else that is true of a subject jumps from bin to bin
as well, whereas among independent rows it changes smoothly. That shows without an id, and in any
order of the rows.
"""

import numpy as np

from core.inference.finishing.shapes.bins import BINS, sums_in
from core.inference.finishing.shapes.standing import Expansion
from core.inference.finishing.shapes.suspects import Numbers
from core.inference.model.design import Design
from core.inference.problem import Floats, Indices

FEWEST_BINS = 12  # among fewer, a true curve jumps too
SPARED = 8  # one jump in so many may be a true step
KEPT = 0.55  # the mean square of the others, by chance
PLAIN = 2.0


def roughness(
    design: Design, others: Indices, rows: Indices, fit: Expansion, owned: Indices
) -> float:
    """Over the bins of any `owned` feature: the residuals' jumps or the most of the `others`',
    whichever is less, as a multiple of their variance by chance. It is 1 unless that is plain.
    """
    found, weights = 1.0, design.weights[rows]
    for codes in Numbers(design, owned, rows).codes[:, None]:
        if (of_label := _jumps(sums_in(codes, np.array(fit[:2]))[0]).max()) > PLAIN:
            cells = design.dense(np.setdiff1d(others, owned), design.selector(rows))
            cells = cells - (cells @ weights / weights.sum())[:, None]
            cells *= weights / np.sqrt(cells**2 @ weights / weights.sum() + 1e-30)[:, None]
            of_others = _jumps(sums_in(codes, np.vstack([weights, cells]))[0]).max(initial=0.0)
            found = max(found, float(min(of_label, of_others)))
    return found if found > PLAIN else 1.0


def _jumps(table: Floats) -> Floats:
    """From a row for each bin: the variance that a sum over it has by chance, and then some such
    sums. For each of those series, by the second differences of its means.
    """
    table = table[:BINS][table[:BINS, 0] > 1e-9]
    if len(table) < FEWEST_BINS:
        return np.zeros(1)
    masses, sums = table[:, 0], table[:, 1:].T
    shrunk = masses + 0.5  # or a bin of sure rows would decide
    variances = np.convolve(masses / shrunk**2, [1, 4, 1], "valid")
    squares = np.sort(np.diff(sums / shrunk, 2) ** 2 / variances)
    return np.asarray(squares[:, : -max(len(variances) // SPARED, 2)].mean(axis=1) / KEPT)
