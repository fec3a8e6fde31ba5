"""A design with its pairs as further rows, and an answer for that as one for the design."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from core.inference.compiled.alignment import aligned_zeros, padded
from core.inference.methods.outcome import Answer
from core.inference.model.columns import NO_ROWS, Columns, compressed, dense_columns
from core.inference.model.design import Design
from core.inference.model.slab import Slab
from core.inference.posterior.draws import Draws
from core.inference.problem import Flags, Floats, Singles
from core.inference.subjects.doubts import Doubts
from core.inference.subjects.pairs import Pairs

LEVEL_SD = 5.0  # in log odds, of the pairs' own intercept
_ZEROS = ("middle", "fill", "centre", "usual", "lumpy", "long_tailed", "has_tail", "constant")
_PER_FEATURE = ("mu", "sigma", "gamma", "inclusion", "slab_mean", "slab_sd", "centre", "spread")


def joined(pairs: Pairs, doubts: Doubts, slab: Slab, intercept: float, theta: Floats) -> Design:
    """Further columns, always in and 0 in the design's rows, give the pairs the `doubts`' terms and
    an intercept of their own. Each is scaled so that the slab is its prior. The last two arguments
    are a model near the answer.
    """
    design, slab_sd = pairs.design, (1 + slab.is_laplace) ** 0.5 / slab.rate
    own = np.vstack([pairs.dense(doubts.features), np.ones(len(pairs.weights))])
    own *= np.append(np.minimum(doubts.sds / slab_sd, 1.0), LEVEL_SD / slab_sd)[:, None]
    level = intercept - design.columns.shift @ theta + slab.centre * own.sum(axis=0)
    sizes = np.sqrt((own**2).mean(axis=1)) + 1e-30
    longer: dict[str, Any] = {name: np.pad(getattr(design, name), (0, len(own))) for name in _ZEROS}
    return replace(
        design,
        columns=_columns(pairs, doubts.apart, own.astype(np.float32)),
        labels=np.append(design.labels, pairs.labels),
        weights=np.append(design.weights, pairs.weights / doubts.dispersion),
        offset=np.append(design.offset, pairs.offset - level),
        spread=np.append(design.spread, sizes),
        scale=np.append(design.scale, np.ones(len(own))),
        bulk=np.hstack([design.bulk, np.outer([-1, 1], np.abs(own).max(axis=1))]),
        log_prior=np.append(design.log_prior, np.full(len(own), np.inf)),
        filled={},
        **longer,
    )


def _columns(pairs: Pairs, apart: Flags, own: Singles) -> Columns:
    design, (n, p), kept = pairs.design, pairs.design.shape, (~apart).astype(np.float32)
    if design.columns.is_sparse:
        cells = sparse.diags_array(kept) @ pairs.cells(slice(None))
        blocks = [[design.stored(slice(None)), cells], [None, sparse.csr_array(own)]]
        stored = sparse.block_array(blocks, format="csr").sorted_indices()
        stored.eliminate_zeros()
        shift = np.pad(design.columns.shift, (0, len(own)))
        return Columns(True, NO_ROWS, compressed(stored), shift)
    dense = aligned_zeros(p + len(own), padded(end := n + own.shape[1]))
    for chunk in design.chunks():
        dense[chunk, :n], dense[chunk, n:end] = design.stored(chunk), pairs.cells(chunk)
        dense[chunk, n:end] *= kept[chunk, None]
    dense[p:, n:end] = own
    return dense_columns(dense)


def of_features(answer: Answer, p: int) -> Answer:
    """For the first p columns: without those that `joined` added, if any."""
    posterior, sample, summary = answer.posterior, answer.sample, dict(answer.summary)
    if not (more := posterior.n_features - p):
        return answer
    marginals, faint = posterior.marginals, posterior.faint[posterior.faint < p]
    posterior = replace(
        posterior,
        draws=_of_features(posterior.draws, p),
        faint=faint,
        noise=posterior.noise[: None if len(faint) else 0],
        marginals=replace(marginals, quantiles=marginals.quantiles[:p], units=marginals.units[:p]),
        **{name: getattr(posterior, name)[:p] for name in _PER_FEATURE},
    )
    if sample is not None:
        screen = sample.features[sample.features < p]
        sample = replace(sample, tally=sample.tally[:, :p], draws=posterior.draws, features=screen)
    if "expected_size" in summary:
        summary["expected_size"] = float(posterior.inclusion.sum())
    if sampling := summary.get("sampling"):
        summary["sampling"] = sampling | {"features": sampling["features"] - more}
    return Answer(posterior, answer.prominence[:p], summary, answer.faults, sample, answer.stand_in)


def _of_features(draws: Draws, p: int) -> Draws:
    kept = draws.features < p
    sizes = np.bincount(draws.owners[kept], minlength=len(draws))
    return Draws(sizes, draws.features[kept], draws.values[kept], draws.intercepts)
