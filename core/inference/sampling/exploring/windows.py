"""Groups that matter only together, as a total does less its parts, by regressions on many columns.

Such a feature's z score is far larger beside the rest of its group than alone. A narrow table is
one regression. A wider one is taken in windows of neighbours, since related columns tend to adjoin.
"""

import numpy as np
from scipy.special import expit

from core.inference.compiled.compiler import kernel
from core.inference.compiled.triangular import backward, factor, forward
from core.inference.model.design import SCARCE, Design
from core.inference.problem import Floats, Indices, Singles
from core.inference.sampling.chains import Position
from core.inference.sampling.exploring.score_tests import strongest
from core.inference.threads import ThreadPool

WIDEST, ROWS_PER_COLUMN = 512, 3  # for one regression on all
WINDOW = 24  # columns, of which a third are shared with the next
MOST_WINDOWED = 20_000  # columns; with scarce rows WIDEST, since the search then seldom pays
GLANCE, GLANCE_PER_COLUMN = 256, 6  # rows that give the correlations: at least, and for each column
AT_ONCE = 64  # windows
RIDGE = 1e-4  # of a correlation matrix
NOTABLE, HELPED = 9.0, 6.0  # a squared z score beside the others, and by how much they raise it
LARGEST, MOST_SUSPECTS = 16, 8


@kernel
def _scores_beside(alike: Singles, z: Floats, out: Floats) -> None:
    """Each column's squared z score in the regression on its whole window.

    Per window, `alike` holds the columns' correlations R, and `z` their scores alone. The result
    is (R^-1 z)^2 over the diagonal of R^-1, which is summed from the rows of R's inverse root.
    """
    k = z.shape[1]
    root, inverse, row, diagonal = np.empty((k, k)), np.zeros((k, k)), np.empty(k), np.empty(k)
    for w in range(len(z)):
        for s in range(k):
            for t in range(s):
                root[s, t] = alike[w, s, t]
            root[s, s], out[w, s], diagonal[s] = 1.0 + RIDGE, z[w, s], 0.0
        factor(root, k)
        forward(root, out[w], k)
        backward(root, out[w], k)
        for s in range(k):
            for u in range(k):
                row[u] = u == s
            for t in range(s):
                weight = root[s, t]
                for u in range(min(k, (t | 7) + 1)):  # the rest are 0
                    row[u] -= weight * inverse[t, u]
            for u in range(k):
                inverse[s, u] = row[u] * root[s, s]
                diagonal[u] += inverse[s, u] * inverse[s, u]
        for s in range(k):
            out[w, s] *= out[w, s] / diagonal[s]


def suspect_groups(
    design: Design, at: Position, features: Indices, z: Floats, pool: ThreadPool
) -> list[Indices]:
    """Among these features, from their z scores for joining alone. The strongest come first."""
    n, count = design.shape[0], len(features)
    widest = min(WIDEST, n // ROWS_PER_COLUMN)
    width = count if count <= widest else min(WINDOW, widest)
    most = WIDEST if design.scarcity > SCARCE or design.is_mostly_zero else MOST_WINDOWED
    if width < 3 or count > most:
        return []
    rows = slice(0, min(max(GLANCE, GLANCE_PER_COLUMN * width) + 2 * len(at.members), n))
    members = design.dense(at.members, rows)
    chance = expit(at.theta[0] + at.theta[1:] @ members + design.offset[rows])
    roots = np.sqrt(design.weights[rows] * chance * (1 - chance) + 1e-12).astype(np.float32)
    basis = np.linalg.qr(np.vstack([roots, members * roots]).T)[0]

    def search(starts: Indices) -> list[tuple[float, Indices]]:
        own = features[starts[0] : starts[-1] + width]
        cells = design.dense(own, rows)
        cells *= roots
        cells -= cells @ basis @ basis.T
        cells /= np.sqrt(np.einsum("ji,ji->j", cells, cells))[:, None] + 1e-3 * roots.max()
        places = (starts - starts[0])[:, None] + np.arange(width)
        windows, cells = own[places], cells[places]
        alone, beside = z[windows], np.empty(windows.shape)
        _scores_beside(cells @ cells.mT, alone, beside)
        is_helped = (beside > NOTABLE) & (beside > alone**2 + HELPED)
        helped = {w: np.flatnonzero(is_helped[w]) for w in np.flatnonzero(is_helped.sum(1) > 1)}
        return [
            (beside[w].max(), windows[w, strongest(beside[w], some, LARGEST)])
            for w, some in helped.items()
        ]

    starts = np.append(np.arange(0, count - width, 2 * width // 3), count - width)
    parts = [starts[low : low + AT_ONCE] for low in range(0, len(starts), AT_ONCE)]
    found = [it for part in pool.map(search, parts, count * rows.stop * 4) for it in part]
    return [np.sort(group) for _, group in sorted(found, key=lambda it: -it[0])[:MOST_SUSPECTS]]
