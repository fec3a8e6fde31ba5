"""Groups that matter only together, as a total does less its parts, by regressions on many columns.

Such a feature's z score is far larger beside the rest of its group than alone. A narrow table is
one regression. A wider one is taken in windows of neighbours, since related columns tend to adjoin.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import expit

from core.inference.model.design import SCARCE, Design
from core.inference.problem import Floats, Indices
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
        cells = design.dense(own, rows) * roots
        cells -= cells @ basis @ basis.T
        cells /= np.sqrt(np.einsum("ji,ji->j", cells, cells))[:, None] + 1e-3 * roots.max()
        windows = sliding_window_view(own, width)[starts - starts[0]]
        alike = np.array([(it := cells[s : s + width]) @ it.T for s in starts - starts[0]], "f8")
        np.einsum("wss->ws", alike)[:] = 1 + RIDGE
        inverse, alone = np.linalg.inv(alike), z[windows]
        beside = np.einsum("wst,wt->ws", inverse, alone) ** 2 / np.einsum("wss->ws", inverse)
        is_helped = (beside > NOTABLE) & (beside > alone**2 + HELPED)
        helped = {w: np.flatnonzero(is_helped[w]) for w in np.flatnonzero(is_helped.sum(1) > 1)}
        return [
            (beside[w].max(), windows[w, strongest(beside[w], places, LARGEST)])
            for w, places in helped.items()
        ]

    starts = np.append(np.arange(0, count - width, 2 * width // 3), count - width)
    parts = [starts[low : low + AT_ONCE] for low in range(0, len(starts), AT_ONCE)]
    found = [it for part in pool.map(search, parts, count * rows.stop * 4) for it in part]
    return [np.sort(group) for _, group in sorted(found, key=lambda it: -it[0])[:MOST_SUSPECTS]]
