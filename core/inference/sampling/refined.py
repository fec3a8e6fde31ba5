"""`refined`: from the CAVI fit, short chains over the few features that could matter.

Mean-field CAVI finds one good model, and is too sure of it. The chains average over its
neighbours: other members of a correlated group, and weak features in or out. Surveys of all
features decide which are worth a place on the screen, and give the rest their small probabilities.
"""

import math
from dataclasses import replace

import numpy as np

from core.inference.model.design import Design
from core.inference.model.prior import Prior
from core.inference.problem import Floats, Indices
from core.inference.sampling.batches import Plan, Sample, burn_in, sample, start_from
from core.inference.sampling.chains import Chains, NotSparseError
from core.inference.sampling.score_tests import survey
from core.inference.sampling.screen import Screen, screen_of
from core.inference.threads import ThreadPool
from core.inference.variational.cavi import MeanField

CHAINS = 2
STANDARD_ERROR = 0.02
DRAWS = 2000
MEMBERS_ALLOWED = 150  # or half the rows, if that is more: the data cannot tell larger models apart

SMALL_SCREEN = 64  # with no more candidates than this, all are on the screen
LARGEST_SCREEN = 8000  # beyond the members
# A survey's odds that earn a place on the screen. A survey sees only the neighbours of one model,
# so their log is lowered by SCARCITY_ALLOWANCE times `Design.scarcity`.
SCREEN_ODDS = 0.02
SCARCITY_ALLOWANCE = 50.0
NEWS_ODDS = 0.3  # a newcomer with these odds calls for another round
ROUNDS = 6
CAVI_ALLOWANCE = 1.5  # added to the leading log gammas, which the bound understates
COSTLY_SURVEY = 1e8  # cells times members, past which a round surveys from one chain only

# Budgets for one chain, in the units of `Screen.sweep_cost`, and the sweeps that they may buy.
BURN_IN = (3e5, 10, 50)
LEAST = (2e6, 80, 1000)
MOST = (8e8, 400, 20_000)
PATIENCE = 1e10


def _affordable(budget: tuple[float, int, int], cost: float) -> int:
    return int(np.clip(budget[0] / cost, budget[1], budget[2]))


def refine(design: Design, prior: Prior, field: MeanField, seed: int, pool: ThreadPool) -> Sample:
    most = len(design.always) + max(MEMBERS_ALLOWED, design.shape[0] // 2)
    chains = Chains([start_from(field, design)] * CHAINS, seed, most)
    if field.gamma.sum() > chains.most:
        raise NotSparseError
    screen, outside = _explore(design, prior, field, chains, pool.during(0.0, 0.3))
    cost = screen.sweep_cost(chains.size)
    plan = Plan(_affordable(LEAST, cost), _affordable(MOST, cost), STANDARD_ERROR, DRAWS, PATIENCE)
    result = sample(chains, screen, plan, design.shape[1], pool.during(0.3, 1.0))
    return replace(result, tally=result.tally + outside)


def _explore(
    design: Design, prior: Prior, field: MeanField, chains: Chains, pool: ThreadPool
) -> tuple[Screen, Floats]:
    """Burn in, widening the screen until surveys find nothing new; also the outsiders' tally."""
    p, candidates = design.shape[1], np.flatnonzero(design.log_prior > -np.inf)
    relevance = np.log(np.maximum(field.gamma, 1e-300))
    relevance[_strongest(relevance, design.free, SMALL_SCREEN)] += CAVI_ALLOWANCE
    relevance[_strongest(np.abs(field.marginal), design.free, SMALL_SCREEN // 8)] = 0.0
    if len(candidates) <= SMALL_SCREEN:
        relevance[candidates] = 0.0
    outside, expected = np.zeros((3, p)), 0.0
    screen = screen_of(design, prior, _choose(design, relevance, chains), exact=False)
    for round_ in range(ROUNDS):
        stage = pool.during(round_ / ROUNDS, (round_ + 1) / ROUNDS)
        burn_in(chains, screen, _affordable(BURN_IN, screen.sweep_cost(chains.size)), stage)
        if len(screen.features) >= len(candidates):
            break
        outside[:] = 0.0
        costly = design.cells * chains.size > COSTLY_SURVEY
        states = [chains.states[round_ % CHAINS]] if costly else chains.states
        for state in states:
            others = len(state.members) - len(design.always) + expected
            log_odds = float(prior.log_odds(np.array([others]))[0])
            seen = survey(design, prior, state, log_odds, pool)
            outside += seen.tally / len(states)
            np.maximum(relevance, seen.relevance, out=relevance)
            stage.report(1.0)
        chosen = _choose(design, relevance, chains)
        news = relevance[np.setdiff1d(chosen, screen.features)].max(initial=-np.inf)
        screen = screen_of(design, prior, chosen, exact=False)
        outside[:, screen.features] = 0.0
        expected = float(outside[0].sum())
        screen = screen.with_outsiders(prior, expected)
        if news < math.log(NEWS_ODDS):
            break
    burn_in(chains, screen, _affordable(BURN_IN, screen.sweep_cost(chains.size)), pool.during(1, 1))
    return screen, outside


def _choose(design: Design, relevance: Floats, chains: Chains) -> Indices:
    members = np.concatenate([state.members for state in chains.states])
    worthy = np.flatnonzero(
        relevance > max(math.log(SCREEN_ODDS) - SCARCITY_ALLOWANCE * design.scarcity, -100.0)
    )
    return np.union1d(members, _strongest(relevance, worthy, LARGEST_SCREEN + int(chains.size)))


def _strongest(scores: Floats, among: Indices, count: int) -> Indices:
    if len(among) <= count:
        return among
    return among[np.argpartition(-scores[among], count)[:count]]
