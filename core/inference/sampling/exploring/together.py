"""Features that matter only together, which no chain adds one at a time.

`pairs` and `windows` name suspects from a few rows. Here they are weighed on all rows.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from core.inference.model.clipping import without_far_rows
from core.inference.model.design import CHUNK_CELLS, Design
from core.inference.model.prior import Prior
from core.inference.problem import Floats, Indices
from core.inference.sampling.chains import Position
from core.inference.sampling.exploring.pairs import suspect_pairs
from core.inference.sampling.exploring.score_tests import score_all
from core.inference.sampling.exploring.windows import suspect_groups
from core.inference.threads import ThreadPool

LEAST_LOG_ODDS = -5.0  # of a group against none; low, since score tests understate large effects
HIDDEN = 2.0  # by which those must pass the log odds of any one alone
MOST_GROUPS = 8


class Group(NamedTuple):
    log_odds: float
    features: Indices
    tally: Floats  # 3 x features, as in a `Sample`


def hidden_groups(
    design: Design, prior: Prior, at: Position, z: Floats, pool: ThreadPool
) -> list[Group]:
    """Those that could join this position, likeliest first, from each feature's own z score.

    One far cell outweighs all the small differences within a group, so they are also sought
    without the rows of such cells. The chains then find whether those rows allow the group.
    """
    found = _search(design, prior, at, z, pool)
    if (calm := without_far_rows(design)) is not None:
        z = score_all(calm, prior, at, pool, cells=0).z
        found += [
            group
            for group in _search(calm, prior, at, z, pool)
            if design.has_tail[group.features].any()
            and not any(np.array_equal(group.features, it.features) for it in found)
        ]
    return sorted(found, key=lambda it: -it.log_odds)[:MOST_GROUPS]


def _search(design: Design, prior: Prior, at: Position, z: Floats, pool: ThreadPool) -> list[Group]:
    features = design.free_but(at.members)
    if len(features) < 2:
        return []
    size = len(at.members) - len(design.always)
    least = max(-1.5 * prior.log_odds(size + np.arange(2.0)).sum(), 6.0)
    pairs, found = suspect_pairs(design, features, z, least, pool), list[Group]()
    batches = [pairs] * bool(len(pairs))
    batches += [group[None] for group in suspect_groups(design, at, features, z, pool)]
    if not batches:
        return []
    quadratics = _quadratics(design, at)
    for groups in batches:
        if not any(np.isin(it.features, groups).all() for it in found):
            found += _weighed(design, prior, at, groups, *quadratics(groups))
    return found


def _weighed(
    design: Design, prior: Prior, at: Position, groups: Indices, a: Floats, b: Floats
) -> list[Group]:
    """Of these groups x features, those that are likely and hidden."""
    width = groups.shape[1]
    log_odds = prior.log_odds(len(at.members) - len(design.always) + np.arange(float(width)))
    beforehand = log_odds.sum() + design.log_prior[groups].sum(axis=1)
    ridge = 1e-9 * (1 + np.einsum("pss->ps", a))[:, None] * np.eye(width)
    most = 0.5 * np.einsum("ps,ps->p", b, np.linalg.solve(a + ridge, b[..., None])[..., 0])
    if (most + beforehand).max() < LEAST_LOG_ODDS:  # no evidence passes the largest likelihood
        return []
    together, mean, variance = _evidence(prior, at.rate, a, b)
    together += beforehand
    own = _evidence(prior, at.rate, np.einsum("pss->ps", a).reshape(-1, 1, 1), b.reshape(-1, 1))[0]
    alone = (own.reshape(-1, width) + design.log_prior[groups]).max(axis=1) + log_odds[0]
    # If one of a pair is likely alone, the chains find the other beside it.
    is_hidden = (together > alone + HIDDEN) & ((alone < 0) | (width > 2))
    moments = expit(together)[:, None] * np.array([np.ones(mean.shape), mean, mean**2 + variance])
    kept = np.flatnonzero(is_hidden & (together > LEAST_LOG_ODDS))
    return [Group(together[it], groups[it], moments[:, it]) for it in kept]


def _quadratics(design: Design, at: Position) -> Callable[[Indices], tuple[Floats, Floats]]:
    """A function from groups to their curvatures and slopes, with the members projected out."""
    chance = expit(design.log_odds(at.members, at.theta))
    variance = np.maximum(chance * (1 - chance), 1e-12)
    roots = np.sqrt(design.weights * variance).astype(np.float32)
    response = np.sqrt(design.weights / variance) * (design.labels - chance)
    base = np.vstack([roots, design.dense(at.members) * roots])
    gram = (base @ base.T).astype(np.float64)
    inverse = np.linalg.inv(gram + np.diag(1e-5 * np.diag(gram) + 1e-9))

    def of(groups: Indices) -> tuple[Floats, Floats]:
        a, b = np.empty((*groups.shape, groups.shape[1])), np.empty(groups.shape)
        step = CHUNK_CELLS // len(roots) + 1
        for some in (slice(low, low + step) for low in range(0, len(groups), step)):
            columns = design.dense(groups[some].ravel()) * roots
            columns -= (columns @ base.T @ inverse).astype(np.float32) @ base
            each = columns.reshape(-1, groups.shape[1], len(roots)).astype(np.float64)
            a[some], b[some] = np.einsum("psi,pti->pst", each, each), each @ response
        return a, b

    return of


def _evidence(prior: Prior, rate: float, a: Floats, b: Floats) -> tuple[Floats, Floats, Floats]:
    """By Laplace's approximation: the log Bayes factors, and the coefficients' two moments."""
    centre, eye, mean = prior.slab.centre, np.eye(b.shape[1]), np.full(b.shape, 1e3)
    for _ in range(4):
        held = prior.normal_precision(rate, mean - centre)
        covariance = np.linalg.inv(a + (held + 1e-9 * np.einsum("pss->ps", a))[:, None] * eye)
        mean = np.einsum("pst,pt->ps", covariance, b + held * centre)
    gain = np.einsum("ps,ps->p", mean, b - 0.5 * np.einsum("pst,pt->ps", a, mean))
    slabs = prior.log_density(len(eye), prior.distance(mean).sum(axis=1))
    volume = 0.5 * np.linalg.slogdet(2 * np.pi * covariance)[1]
    return gain + slabs + volume, mean, np.einsum("pss->ps", covariance)
