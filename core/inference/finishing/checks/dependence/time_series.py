"""Findings in a series in time, whose labels come in runs.

Among slow columns, one will rise and fall with those runs by chance (Yule 1926). It takes up the
agreement of neighbouring rows, so the residuals no longer show that. Its evidence is therefore cut
to the effective number of rows, which both series' autocorrelations give (Bartlett 1935).
"""

import numpy as np

from core.inference.finishing import row_order
from core.inference.finishing.elimination import Contest, findings_of
from core.inference.finishing.row_sample import RowSample
from core.inference.model.design import Design
from core.inference.model.prior import Prior
from core.inference.problem import Flags, Floats, Indices, Problem, listed

FEWEST_ROWS, MOST_ROWS, MOST_MEMBERS, MOST_LAGS = 30, 20_000, 30, 200
FEWEST_CHANGES = 4  # of the label: with fewer, the table is sorted by it
IN_RUNS = 3.0  # standard errors by which neighbouring labels agree
SLOW = 0.7  # the correlation of a column's neighbouring cells, beyond what their labels explain
MOVING = 0.5  # of its cells differ from the one before: it is no trait of a stratum
LEAP = 4.0  # its mean step one way, over that the other way
OVERSTATED = 2.0  # rows, for each effective one


def warnings(problem: Problem, design: Design, prior: Prior, inclusion: Floats) -> list[str]:
    if problem.subjects is not None or len(design.always) > MOST_MEMBERS or not _has_runs(design):
        return []
    findings = findings_of(design, inclusion, MOST_MEMBERS)
    if not len(slow := findings[_are_slow(design, findings)]):
        return []
    if not _may_be_chance(design, prior, findings, slow):
        return []
    return [
        "The labels come in runs, as in a series in time, and a slowly changing column can follow "
        "so few runs by chance. So these findings may be false, and `cv` too hopeful: "
        f"{listed(slow.tolist(), problem.names, len(slow))}. Only later rows, or another "
        "series, can confirm them. None of this holds if the rows are only sorted by a measurement."
    ]


def _has_runs(design: Design) -> bool:
    labels = design.labels
    return bool(
        FEWEST_ROWS <= len(labels) <= MOST_ROWS
        and np.count_nonzero(np.diff(labels)) >= FEWEST_CHANGES
        and row_order.agreement(labels - labels.mean()) > IN_RUNS
    )


def _are_slow(design: Design, features: Indices) -> Flags:
    """But not a column that the table is sorted by, even within groups: that alone makes runs of
    its effect. It goes one way by small steps, and back only by leaps.
    """
    steps = np.diff(cells := design.dense(features).astype(np.float64))
    rises, falls = (steps > 0).mean(axis=1), (steps < 0).mean(axis=1)
    up, down = steps.clip(0).sum(axis=1) * falls, -steps.clip(None, 0).sum(axis=1) * rises
    is_sorted = np.maximum(up, down) >= LEAP * np.minimum(up, down)
    for is_own in (design.labels == 0, design.labels == 1):
        cells[:, is_own] -= cells[:, is_own].mean(axis=1, keepdims=True)
    is_slow = np.vecdot(cells[:, 1:], cells[:, :-1]) > SLOW * np.vecdot(cells, cells)
    return np.asarray(is_slow & (rises + falls > MOVING) & ~is_sorted)


def _may_be_chance(design: Design, prior: Prior, findings: Indices, slow: Indices) -> bool:
    """Whether any of these is left unlikely. The others may then only make up for it."""
    members = np.concatenate([design.always, findings])
    contest = Contest.among(design, prior, RowSample(np.arange(design.shape[0])), members)
    whole = contest.fitted(np.ones(len(members) + 1, bool), np.zeros(len(members) + 1))
    odds, of_labels = contest.odds[len(findings) - 1], _autocorrelations(design.labels)
    for feature, cells in zip(slow.tolist(), design.dense(slow), strict=True):
        if (excess := 1 + 2 * of_labels @ _autocorrelations(cells)) > OVERSTATED:
            without = contest.refitted(np.append(True, members != feature), whole)
            own = odds + design.log_prior[feature]
            if (whole.evidence - without.evidence - own) / excess + own < 0:
                return True
    return False


def _autocorrelations(series: Floats) -> Floats:
    """From a lag of 1 on."""
    spectrum = np.fft.rfft(series - series.mean(), 2 * len(series))
    products = np.fft.irfft(np.abs(spectrum) ** 2)
    return np.asarray(products[1 : min(len(series) // 4, MOST_LAGS) + 1] / products[0])
