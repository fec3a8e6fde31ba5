"""What the model's straight lines cannot draw: first bends, and then products of two columns.

A line misses an effect at both ends of a column, or one that depends on another column, and draws
a step or a log badly. Other columns then make up for that, and a fit can be sure of them.
"""

from functools import cache, partial
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from core.inference.finishing.elimination import FOUND, findings_of, runners_up, sharers
from core.inference.finishing.row_sample import RowSample, RowSampler
from core.inference.finishing.shapes import bends, products
from core.inference.finishing.shapes.rivalry import Rivalry, UncheckedRivalry
from core.inference.finishing.shapes.roughness import roughness
from core.inference.finishing.shapes.standing import Expansion
from core.inference.finishing.shapes.suspects import FEW, Categories, Numbers, Shape, worth_a_look
from core.inference.model.design import Design
from core.inference.model.prior import Prior
from core.inference.posterior.draws import Draws
from core.inference.problem import Floats, Indices, Problem, name_of
from core.inference.threads import ThreadPool

MOST_MEMBERS, MOST_ROWS, MOST_CELLS = 100, 50_000, 2**22


class Bend(NamedTuple):
    """A column that plainly does not act as the model has it."""

    name: str
    shapes: list[Shape]  # none for a category
    is_missed: bool
    stand_ins: Indices  # the findings that it makes unneeded


class Interaction(NamedTuple):
    """Two features, each of whose effects plainly depends on the other."""

    factors: products.Factors
    stand_ins: Indices


class Misfits(NamedTuple):
    bends: list[Bend]
    interactions: list[Interaction]
    additive: list[Bend]  # the bends, and those that the interactions made unneeded

    def without_products(self) -> "Misfits":
        return Misfits(self.additive, [], self.additive)


def find_misfits(
    problem: Problem,
    design: Design,
    prior: Prior,
    inclusion: Floats,
    theta: Floats,
    draws: Draws,
    pool: ThreadPool,
    *,
    is_unchecked: bool,
) -> Misfits:
    """`theta` is the intercept, then the posterior mean of every coefficient."""
    findings = findings_of(design, inclusion, MOST_MEMBERS + 1)
    if len(findings) + len(design.always) > MOST_MEMBERS:
        return Misfits([], [], [])
    log_odds = design.levels.added_to(design.log_odds_by(theta), design.signed)[0]
    features = worth_a_look(design, findings, log_odds, design.labels - expit(log_odds), pool)
    sample = RowSampler(design, 0, by_class=True).some(
        min(MOST_ROWS, MOST_CELLS // (len(features) + 1))
    )
    expansion, rows = _expansion(design, sample, log_odds), sample.rows
    price = -float(prior.log_odds(np.full(1, float(len(findings))))[0])

    @cache
    def rivalry() -> Rivalry:
        if is_unchecked or len(design.free) > FEW:  # the likeliest could all be near copies of one
            others = sharers(design, inclusion, draws, findings, MOST_MEMBERS)
        else:
            others = runners_up(design, inclusion, findings, MOST_MEMBERS)
        members = np.concatenate([design.always, findings, others])
        if design.levels:  # they can show a straight line that the fit lacks, which is no bend
            members = np.append(members, np.setdiff1d(numbers.features, members))
        if is_unchecked:
            return UncheckedRivalry(design, prior, sample, members, theta)
        jumps = None if design.levels else partial(roughness, design, features, rows, expansion)
        return Rivalry(design, prior, sample, members, theta, jumps)

    kinds: list[bends.Suspects] = [numbers := Numbers(design, features, rows)]
    if problem.categories:
        kinds.append(Categories(design, problem.categories, rows))
    cells = design.dense(findings, design.selector(rows))
    for suspects in kinds:
        suspects.keep(bends.promising(suspects, findings, cells, expansion, price))
    bent, interactions = {}, []
    if offers := [partial(bends.hopeful, design, it) for it in kinds if len(it.codes)]:
        won = rivalry().winners(lambda at: chain(*(it(at) for it in offers)), inclusion)
        bent = {terms[0].source: _bend(problem, terms, lost, inclusion) for terms, lost in won}
    is_found = inclusion[features] > FOUND
    if pairs := products.promising(design, features, rows, is_found, expansion, price):
        wins = rivalry().winners(partial(products.hopeful, pairs), inclusion)
        interactions = [Interaction(terms[0].factors, lost) for terms, lost in wins]
    kept = rivalry().sources() if interactions else bent.keys()
    return Misfits([it for key, it in bent.items() if key in kept], interactions, [*bent.values()])


def _expansion(design: Design, sample: RowSample, log_odds: Floats) -> Expansion:
    rows, chance = sample.rows, expit(log_odds[sample.rows] + sample.shift)
    curvature = design.weights[rows] * chance * (1 - chance) + 1e-30
    residual = design.weights[rows] * (design.labels[rows] - chance)
    residual -= curvature * residual.sum() / curvature.sum()
    return Expansion(curvature, residual, design.levels.of(rows))


def _bend(problem: Problem, terms: list[bends.Heights], lost: Indices, inclusion: Floats) -> Bend:
    (suspects, place), is_missed = terms[0].source, inclusion[terms[0].owned].max() <= FOUND
    if isinstance(suspects, Categories):
        return Bend(suspects.names[place], [], is_missed, lost)
    shapes = [suspects.shape(place, it.heights) for it in terms]
    return Bend(name_of(shapes[0].feature, problem.names), shapes, is_missed, lost)
