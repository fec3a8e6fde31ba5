"""`predictor=stacked`: pooling the posterior's log odds with a ridge's, in learned shares."""

import numpy as np
from scipy import sparse
from scipy.special import expit, softmax

from core.inference.compiled.compiler import kernel
from core.inference.finishing.ridge import STEEPNESS, fit_ridge
from core.inference.model.design import EVERY, Design
from core.inference.posterior.draws import Draws
from core.inference.posterior.parts import Ridge
from core.inference.problem import Floats, Indices
from core.inference.sampling.likelihood import row_loss
from core.inference.threads import ThreadPool

SURE = 0.9  # an inclusion probability
# The signal is clearly sparse if the features that are not sure make less than this share of the
# log odds' variance, and the other features' scores are together within this many standard errors.
DOUBTFUL_SHARE = 0.05
LEFTOVER_SCORE = 3.0
MOST_PRODUCTS = 2.5e10  # of a ridge's kernel or Gram matrix; past it, it is fitted to some rows
MOST_KERNEL_ROWS = 2500
MOST_CELLS = 2**24
LEAST_ROWS = 0.1  # the share of them, below which it could not vie with the posterior
DRAWS = (100, 400)  # for leaving rows out of the posterior: the more rows, the less one matters
SHARES = np.linspace(0, 1, 41)
LEAST_SHARE = 0.05  # a smaller one is not worth a pass over every feature at predict


def stack(
    design: Design, tally: Floats, draws: Draws, part: Floats, seed: int, pool: ThreadPool
) -> Ridge:
    """`part` is the share of each row's weight that makes one observation."""
    rows, level = _affordable_rows(design, seed), float(draws.intercepts.mean())
    if len(rows) < LEAST_ROWS * design.shape[0] or _is_clearly_sparse(design, tally, level, pool):
        return Ridge.none()
    if min(design.labels[rows].sum(), (1 - design.labels[rows]).sum()) < 3:
        return Ridge.none()
    ridge = fit_ridge(design, rows, part[rows], pool)
    draws = draws.thinned(int(np.clip(2**19 / len(rows), *DRAWS)))
    own = _left_out(design, draws, rows, part[rows], pool)
    signs = 2 * design.labels[rows] - 1
    losses = pooled_losses(signs * own, signs * ridge.left_out, design.weights[rows], SHARES)
    # The mean under a flat prior, not the best: a hundred rows hardly tell the shares apart.
    share = float(softmax(-losses) @ SHARES)
    if not (share >= LEAST_SHARE and np.isfinite(ridge.coefficients).all()):
        return Ridge.none()
    numbers = np.array([min(share, 1.0), ridge.intercept, ridge.variance])
    return Ridge(ridge.coefficients.astype(np.float32), STEEPNESS / design.scale, numbers)


@kernel
def pooled_losses(own: Floats, other: Floats, weights: Floats, shares: Floats) -> Floats:
    """Of two sets of margins, pooled with each of these shares for the other."""
    losses = np.empty(len(shares))
    for s in range(len(shares)):
        total = 0.0
        for i in range(len(own)):
            total += weights[i] * row_loss(own[i] + shares[s] * (other[i] - own[i]))
        losses[s] = total
    return losses


def _is_clearly_sparse(design: Design, tally: Floats, intercept: float, pool: ThreadPool) -> bool:
    """Never with a lumpy member, which softening may fit better."""
    inclusion, mean, square = tally
    sure = np.flatnonzero(inclusion > SURE)
    if square[sure].sum() < (1 - DOUBTFUL_SHARE) * square.sum() or design.lumpy[sure].any():
        return False
    chance = expit(design.log_odds(sure, np.append(intercept, mean[sure])))
    omega, residual = (
        design.weights * chance * (1 - chance),
        design.weights * (design.labels - chance),
    )
    _, squares, slopes = design.moments(omega, residual, pool)
    others = (inclusion <= SURE) & (squares > 0)
    excess = float((slopes[others] ** 2 / squares[others] - 1).sum())
    return bool(excess <= LEFTOVER_SCORE * np.sqrt(2 * others.sum()))


def _affordable_rows(design: Design, seed: int) -> Indices:
    n, p = design.shape
    stored = p * (design.cells / (n * p)) ** 2 * (100 if design.is_mostly_zero else 1)
    by_rows = min(MOST_KERNEL_ROWS, max((MOST_PRODUCTS / max(stored, 1)) ** 0.5, 500))
    by_columns = min(MOST_PRODUCTS / p**2, MOST_CELLS / p)
    most = int(max(by_rows, by_columns if by_columns > p else 0))
    if n <= most:
        return np.arange(n)
    return np.sort(np.random.default_rng(seed).choice(n, most, replace=False))


def _left_out(
    design: Design, draws: Draws, rows: Indices, part: Floats, pool: ThreadPool
) -> Floats:
    """Each row's log odds under the posterior without it, by truncated importance sampling."""
    drawn, places = np.unique(draws.features, return_inverse=True)
    starts = np.append(0, np.cumsum(draws.sizes))
    coefficients = sparse.csr_array((draws.values, places, starts), (len(draws), len(drawn)))
    levels = (draws.intercepts - coefficients @ design.columns.shift[drawn])[:, None]
    columns = design.stored(drawn, EVERY if len(rows) == design.shape[0] else rows)
    coefficients, height = coefficients.astype(np.float32), 2**17 // len(draws)

    def strip(low: int) -> Floats:
        some = rows[low : low + height]
        sign = (2 * design.labels[some] - 1).astype(np.float32)
        product = coefficients @ columns[:, low : low + height]
        margins = product.toarray() if sparse.issparse(product) else product
        margins += levels.astype(np.float32) + design.offset[some].astype(np.float32)
        against = np.exp(np.clip(-sign * margins, -30, 30))
        ratios = inverse = 1 + against
        if ((counted := design.weights[some] * part[low : low + height]) != 1).any():
            logs = np.log1p(against) * counted.astype(np.float32)
            ratios = np.exp(logs - logs.max(axis=0))
        ratios = np.minimum(ratios, ratios.mean(axis=0) * len(draws) ** 0.5) / inverse
        missed = (ratios * against).sum(axis=0, dtype=np.float64)
        return np.asarray(sign * np.log(ratios.sum(axis=0, dtype=np.float64) / missed))

    return np.concatenate(pool.map(strip, range(0, len(rows), height), 8 * len(rows) * len(draws)))
