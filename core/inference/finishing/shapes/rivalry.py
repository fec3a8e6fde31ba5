"""Terms that the model lacks vie with its findings for their places."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import cache
from itertools import compress, islice
from typing import Protocol, TypeVar

import numpy as np

from core.inference.finishing.elimination import FOUND, Contest, Model
from core.inference.finishing.row_order import dispersions
from core.inference.finishing.row_sample import RowSample
from core.inference.finishing.shapes.standing import Standing
from core.inference.model.design import Design
from core.inference.model.prior import Prior
from core.inference.problem import Flags, Floats, Indices

MOST_NEW, ROUNDS = 12, 3
FALL = 0.5  # in the log evidence for a finding that they make unneeded
PLAIN = 2.0  # the log odds that a source's terms must add to the best model without them


class Term(Protocol):
    @property
    def source(self) -> Hashable:
        """The terms of one are judged together."""

    @property
    def owned(self) -> Indices:
        """The features that it is made of."""

    @property
    def log_prior(self) -> float:
        """Against a feature's straight line."""

    def column(self) -> Floats: ...

    def groups(self) -> Indices | None:
        """A number for each row: those with one may be of one cluster."""


Kind = TypeVar("Kind", bound=Term)


class Rivalry:
    """Its terms are the intercept, then the `features`, and then those that were offered."""

    def __init__(
        self,
        design: Design,
        prior: Prior,
        sample: RowSample,
        features: Indices,
        theta: Floats,
        roughness: Callable[[Indices], float] | None = None,
    ) -> None:
        """`theta` is the intercept, then every feature's coefficient. `roughness` is a dispersion
        for the terms of some features.
        """
        self._roughness = roughness
        self._design, self._prior, self._sample, self._features = design, prior, sample, features
        self._contest, self._lines = (
            Contest.among(design, prior, sample, features),
            len(features) + 1,
        )
        self._terms, self._rivals_by_terms = list[Term](), dict[bytes, Model]()
        start = theta[np.append(0, features + 1)]
        # The whole model has all lines, and the terms that proved their worth; the best, fewer.
        self._whole = self._contest.fitted(np.ones(self._lines, bool), start)
        self._best = self._cut(self._whole)

    def winners(
        self, offers: Callable[[Standing], Iterable[tuple[float, Kind]]], inclusion: Floats
    ) -> list[tuple[list[Kind], Indices]]:
        """By source: its terms that plainly gain, and the findings that they make unneeded. They
        stay in, for any later offers to vie with.
        """
        first = len(self._whole.terms)
        terms, lines = self._admitted(offers), slice(1, self._lines)
        best = self._best
        by_source: dict[Hashable, list[int]] = {}
        for at in best.terms[first:].nonzero()[0].tolist():
            by_source.setdefault(terms[at].source, []).append(at)
        owned = np.concatenate([[-1], *(terms[own[0]].owned for own in by_source.values())])
        is_lost = (inclusion[self._features] > FOUND) & ~best.terms[lines]
        is_lost &= ~np.isin(self._features, owned)

        def lost_beside(rival: Model) -> Indices:
            lost = np.flatnonzero(is_lost & rival.terms[lines])
            return self._features[lost[self._fell(lost + 1, rival)]]

        won = list[tuple[float, list[int], Indices]]()
        for own in by_source.values():
            if rival := self._beaten(first + np.array(own), terms[own[0]]):
                won.append((best.evidence - rival.evidence, own, lost_beside(rival)))
        if won and is_lost.any():  # either of two near copies may make a finding unneeded
            lost = lost_beside(self._without(first + np.concatenate([it[1] for it in won])))
            lost = np.setdiff1d(lost, np.concatenate([it[2] for it in won]))
            gain, own, others = won[top := int(np.argmax([it[0] for it in won]))]
            won[top] = gain, own, np.append(others, lost)
        return [([terms[at] for at in own], lost) for _, own, lost in won]

    def _beaten(self, places: Indices, term: Term) -> Model | None:
        """The best model without these terms of one source, if they plainly beat it."""
        contest, best = self._contest, self._best

        @cache
        def dispersion() -> float:
            found = self._dispersion(best, places, term.groups())
            return max(found, self._roughness(term.owned)) if self._roughness else found

        for rival in self._rivals(places):
            prices = -contest.log_prior[places] - contest.odds[rival.terms.sum()]
            gain, price = best.evidence - rival.evidence, np.maximum(prices, 0).sum()
            if gain > PLAIN and (gain + price) / dispersion() >= PLAIN + price:
                return rival
        return None

    def _rivals(self, places: Indices) -> Iterator[Model]:
        """First by the quadratic, which is quick and mostly flatters the rival; then by refits."""
        rival = self._whole
        for place in places.tolist():
            rival = rival.without(place, self._contest.worths(rival)[place])
        yield self._contest.thinned(rival, self._contest.is_free)
        yield self._without(places)

    def _without(self, places: Indices) -> Model:
        terms = self._whole.terms.copy()
        terms[places] = False
        if (key := terms.tobytes()) not in self._rivals_by_terms:
            self._rivals_by_terms[key] = self._cut(self._contest.refitted(terms, self._whole))
        return self._rivals_by_terms[key]

    def _cut(self, model: Model) -> Model:
        return self._contest.pruned(model, self._contest.is_free)

    def _fell(self, lines: Indices, rival: Model) -> Flags:
        """Whether each has less evidence beside the new terms, and was not just on the edge."""
        contest, places = self._contest, np.arange(len(rival.terms))
        evidence, is_spare = contest.member_evidence, ~self._best.terms
        kept = (contest.thinned(self._whole, is_spare & (places != it)) for it in lines)
        falls = [evidence(rival, at) - evidence(it, at) for at, it in zip(lines, kept, strict=True)]
        return np.array(falls) > FALL

    def sources(self) -> set[Hashable]:
        """Those that have a term in the best model so far."""
        return {self._terms[at].source for at in self._best.terms[self._lines :].nonzero()[0]}

    def _admitted(self, offers: Callable[[Standing], Iterable[tuple[float, Kind]]]) -> list[Kind]:
        admitted = list[Kind]()
        for _ in range(ROUNDS):
            offered = offers(Standing(self._contest, self._prior, self._best, self._lines))
            if not (new := [it for _, it in sorted(offered, key=lambda it: -it[0])[:MOST_NEW]]):
                break
            contest = self._with(new)
            terms = np.append(self._whole.terms, np.ones(len(new), bool))
            whole = contest.refitted(terms, self._whole)
            reached = self._reached(contest, whole, new)
            if not reached.terms[-len(new) :].any() or reached.evidence < self._best.evidence:
                break
            self._contest, admitted = contest, admitted + new
            self._terms += new
            is_line = np.arange(len(terms)) < self._lines
            self._whole = contest.refitted(reached.terms | is_line, whole)
            self._best = self._settled(reached)
        return admitted

    def _reached(self, contest: Contest, whole: Model, new: Sequence[Term]) -> Model:
        """A shape and its line each make the other seem needless, so either is tried first."""
        first, count = contest.pruned(whole, contest.is_free), len(whole.terms) - len(new)
        lines = self._features[first.terms[1 : self._lines]]
        dropped = compress(new, ~first.terms[count:])
        if not any(np.isin(it.owned, lines).any() for it in dropped):
            return first
        is_old = np.arange(len(whole.terms)) < count
        second = contest.pruned(whole, contest.is_free & is_old, contest.is_free)
        return max(first, second, key=lambda it: it.evidence)

    def _settled(self, reached: Model) -> Model:
        return reached

    def _with(self, new: Sequence[Term]) -> Contest:
        columns = np.vstack([self._contest.columns, *(it.column() for it in new)])
        log_prior = np.append(self._contest.log_prior, [it.log_prior for it in new])
        return Contest(self._design, self._prior, self._sample, columns, log_prior)

    def _dispersion(self, model: Model, terms: Indices, groups: Indices | None) -> float:
        """Of the scores for these terms together: a free shape would learn clusters' labels."""
        contest, (curvature, residual) = self._contest, self._contest.expansion(model)
        pulls = np.linalg.solve(model.covariance[np.ix_(terms, terms)], model.theta[terms])
        direction = pulls @ model.covariance[terms] @ contest.columns
        scores = direction * residual
        found = [dispersions(scores[None], contest.rows[0] > 0)[0]]
        due = direction * contest.levels.beside(direction[None], curvature)[0] @ curvature + 1e-300
        for each in (groups, contest.levels.subjects if contest.levels else None):
            if each is not None:
                found.append((np.bincount(each, scores) ** 2).sum() / due)
        return float(max(found))


class UncheckedRivalry(Rivalry):
    """For the predictors up to `bold`. It trusts the quadratic, and so can miss the plainest."""

    def _cut(self, model: Model) -> Model:
        return self._contest.thinned(model, self._contest.is_free)

    def _rivals(self, places: Indices) -> Iterator[Model]:
        return islice(super()._rivals(places), 1)

    def _reached(self, contest: Contest, whole: Model, new: Sequence[Term]) -> Model:
        smaller = contest.thinned(whole, contest.is_free)
        return whole if smaller is whole else contest.refitted(smaller.terms, smaller)

    def _settled(self, reached: Model) -> Model:
        return self._cut(self._whole)
