"""What a user should know about the data before relying on a fit, in plain words."""

from collections.abc import Sequence

import numpy as np

from core.inference.finishing.checks import logs, low_gaps, missing_codes, offset_check, separation
from core.inference.finishing.checks.dependence import (
    copied_rows,
    interpolated_rows,
    mirrored_rows,
    near_copies,
)
from core.inference.finishing.shapes.search import Bend, Interaction
from core.inference.model.design import Design
from core.inference.options import TRAITS, FitOptions
from core.inference.posterior.credible_sets import chance_of_any
from core.inference.posterior.posterior import Posterior
from core.inference.problem import Floats, Indices, Problem, how_many, listed, name_of

AMPLE_ROWS = 10  # of the rarer class for each member: the usual rule for a logistic regression
GLANCED = 50  # columns, that show a table to be continuous
LARGEST_COUNT = 20  # rows with continuous columns do not repeat more often, on average
REPEATING_SHARE = 0.5  # a column with fewer distinct values than this share of the rows


def about_data(
    problem: Problem, options: FitOptions, design: Design, inclusion: Floats, mean: Floats
) -> list[str]:
    """`mean` holds the posterior mean coefficients, for the standardised columns."""
    found = (
        _constant(problem, options, design),
        _far_cells(problem, options, design),
        missing_codes.warning(problem, np.array([*design.far_cells], np.int64)),
        low_gaps.warning(design) if options.within_subjects != "only" else None,
        *(logs.warnings(problem, design) if options.transform == "log" else ()),
        _weights(problem, options, design),
        *(_repeats(problem, design) if problem.subjects is None else ()),
        offset_check.warning(options, design, inclusion, mean),
        separation.warning(design, inclusion, mean),
        separation.leak_warning(problem, design, inclusion),
        _density(design, inclusion),
    )
    return [warning for warning in found if warning]


def about_curves(problem: Problem, options: FitOptions, bent: Sequence[int]) -> list[str]:
    if not bent or options.transform == "rank":
        return []
    return [
        f"Curves in {listed(bent, problem.names)} predict much better than straight lines, which "
        "the probabilities and effects assume. So a feature may be found only because it makes up "
        "for that, or be missed. Look for a wrong value among the extreme ones. If there is none, "
        "fit with `transform=rank` too, and trust the findings that both fits share."
    ]


def about_masked(problem: Problem, masked: Indices, inclusion: Floats) -> list[str]:
    if not (missed := masked[inclusion[masked] < 0.5].tolist()):
        return []
    subject = how_many(len(missed), "feature", verb=True)
    return [
        f"{subject} missed only because of a few extreme values, and would plainly be "
        f"found by rank: {listed(missed, problem.names, len(missed))}. If such a value is wrong or "
        "marks a missing cell, mend it or name it in `na_values`. Otherwise the effect is not a "
        "straight line: fit with `transform=rank`."
    ]


def about_bends(
    problem: Problem, posterior: Posterior, bends: Sequence[Bend], masked: Indices
) -> list[str]:
    """A `masked` feature has a warning of its own. A category is found if some level likely is."""
    told, out = {name_of(j, problem.names) for j in masked.tolist()}, []
    if posterior.traits.averages_models:
        names = {it.name for it in bends if it.is_missed}
        levelled = (it for it in problem.categories if it[0] in names)
        told |= {name for name, levels in levelled if chance_of_any(posterior, levels) > 0.5}
    remedy = (
        "To let the fit see that, give such a column as a few groups of values, and name it in "
        "both `categorical` and `always`."
    ) + _unless_clustered(problem)
    if missed := [it.name for it in bends if it.is_missed and it.name not in told]:
        subject = how_many(len(missed), "column", verb=True)
        out.append(
            f"{subject} missed although plainly tied to the label, by a step, a bend or all its "
            f"levels together, and not by a straight line: "
            f"{listed(range(len(missed)), missed, len(missed))}. {remedy}"
        )
    if causes := [it.name for it in bends if len(it.stand_ins)]:
        cause = (
            f"a step, a bend or the levels in {listed(range(len(causes)), causes)}, which explain"
        )
        out.append(_making_up(problem, bends, cause, remedy))
    return out


def about_interactions(
    problem: Problem, interactions: Sequence[Interaction], inclusion: Floats
) -> list[str]:
    """Only those that bear on which features are found."""

    def named(pairs: list[Indices]) -> str:
        shown = (" with ".join(listed([j], problem.names) for j in it.tolist()) for it in pairs[:5])
        return ", ".join(shown) + ", ..." * (len(pairs) > 5)

    remedy = (
        "Columns much like those of a pair may be the true ones. To let the fit weigh it, add a "
        "column with their product, and name both in `always`."
    ) + _unless_clustered(problem)
    every, out = [it.factors.features for it in interactions], []
    if pairs := [it for it in every if inclusion[it].min() <= 0.5]:
        missed = list(dict.fromkeys(j for it in pairs for j in it.tolist() if inclusion[j] <= 0.5))
        subject = how_many(len(missed), "feature", verb=True)
        out.append(
            f"{subject} missed although plainly tied to the label in an interaction "
            f"({named(pairs)}): {listed(missed, problem.names, len(missed))}. {remedy}"
        )
    if causes := [it for it in interactions if len(it.stand_ins)]:
        cause = f"an interaction ({named([it.factors.features for it in causes])}), which explains"
        out.append(_making_up(problem, causes, cause, remedy))
    return out


def _making_up(
    problem: Problem, misfits: Sequence[Bend | Interaction], cause: str, remedy: str
) -> str:
    lost = list(dict.fromkeys(j for it in misfits for j in it.stand_ins.tolist()))
    return (
        f"{how_many(len(lost), 'finding')} may only make up for {cause} the labels better: "
        f"{listed(lost, problem.names, len(lost))}. {remedy}"
    )


def _unless_clustered(problem: Problem) -> str:
    return (
        " But if rows repeat a subject or a site, give that as `subject` first: a pattern in its "
        "traits may be chance."
    ) * (problem.subjects is None)


def _repeats(problem: Problem, design: Design) -> tuple[str | None, ...]:
    found = (
        copied_rows.warning(design),
        mirrored_rows.warning(design),
        interpolated_rows.warning(problem),
    )
    return found if any(found) else (near_copies.warning(design),)


def _constant(problem: Problem, options: FitOptions, design: Design) -> str | None:
    constant = np.flatnonzero(design.constant).tolist()
    if not constant:
        return None
    subject = how_many(len(constant), "feature", verb=True)
    names = listed(constant, problem.names)
    given = "inclusion probability 0" if TRAITS[options.method].has_probabilities else "no effect"
    if options.within_subjects == "only":
        return (
            f"{subject} constant within subjects, and left out even if in `always`: {names}. Their "
            f"effects cannot be estimated, and are shown as none."
        )
    return f"{subject} constant, and given {given}: {names}."


def _far_cells(problem: Problem, options: FitOptions, design: Design) -> str | None:
    features = list(design.far_cells)
    if not features:
        return None
    where = f"The column {listed(features, problem.names)} has"
    if len(features) > 1:
        where = f"{len(features)} columns ({listed(features, problem.names)}) have"
    value, is_plain = design.far_cells[features[0]], options.transform == "none"
    example = f", such as {value:.6g}" * is_plain
    skewed = "; if the values are skewed, fit with `transform=rank`" * (options.transform != "rank")
    log = ", or if none is negative `transform=log`" * bool(is_plain and value > 1)
    return (
        f"{where} a cell far outside the others{example}. One such cell can hide an effect. If it "
        f"marks a missing value, name it in `na_values`{skewed}{log}."
    )


def _weights(problem: Problem, options: FitOptions, design: Design) -> str | None:
    if problem.weights is None or options.weights_are != "counts":
        return None
    weights, labels = problem.weights[problem.weights > 0], problem.labels[problem.weights > 0]
    by_class = [np.unique(weights[labels == value]) for value in (0, 1)]
    if (weights != weights.round()).any():
        reason = "are not whole numbers"
    elif len(weights) > 8 and list(map(len, by_class)) == [1, 1] and by_class[0] != by_class[1]:
        reason = "depend only on the class"
    elif weights.mean() > LARGEST_COUNT and _are_all_different(design):
        reason = "are large for rows that are all different"
    else:
        return None
    column = "" if problem.weights_name is None else f" in {problem.weights_name[:80]!r}"
    return (
        f"The weights{column} {reason}, yet each counts as that many rows: these {len(weights):,} "
        f"count as {round(float(weights.sum()), 2):,.10g}. If they are survey, class or "
        "case-control weights, the results are too sure or too unsure: fit with "
        "`weights_are=sampling`."
    )


def _are_all_different(design: Design) -> bool:
    """Whether any of the first columns has so many values that rows would not repeat."""
    columns = design.dense(np.arange(min(design.shape[1], GLANCED)))[:, :2000]
    most = max(REPEATING_SHARE * columns.shape[1], 30)
    is_continuous = any(len(np.unique(column)) > most for column in columns)
    return is_continuous and not copied_rows.are_in_both_classes(design)


def _density(design: Design, inclusion: Floats) -> str | None:
    free, positive = design.free, float(design.weights @ design.labels)
    size, total = float(inclusion[free].sum()), float(design.weights.sum())
    if size <= max(
        20.0, min(total / 5, len(free) / 4), min(positive, total - positive) / AMPLE_ROWS
    ):
        return None
    return (
        f"The fit is not sparse: it expects {size:.0f} of {len(free)} features to matter, from "
        f"{design.shape[0]} rows. Unless that many effects are plausible, the selection is "
        "unreliable; raise b0 to ask for fewer."
    )
