"""The features that a report lists, with effects per a step that suits each column."""

import math
from dataclasses import dataclass

import numpy as np

from app.serving.cache import LoadedModel
from core.inference.posterior.credible_sets import CredibleSet
from core.inference.posterior.intervals import intervals
from core.inference.posterior.posterior import Posterior
from core.inference.posterior.selection import DEFAULT_THRESHOLD, sign_probabilities
from core.inference.problem import Flags, Floats, Indices

LEVEL = 0.95
_FEWEST, _MOST = 10, 50  # rows of the table


@dataclass(frozen=True)
class Evidence:
    """The probability by which a method selects: of inclusion, or else of the effect's sign."""

    title: str
    chances: Floats
    least: float  # that of a feature for which nothing speaks
    threshold: float

    @classmethod
    def of(cls, posterior: Posterior) -> "Evidence":
        if not posterior.traits.has_probabilities:
            return cls(
                "Probability of its sign", sign_probabilities(posterior), 0.5, 0.5 + LEVEL / 2
            )
        ending = "of the slab, at the mode" if posterior.traits.is_mode else "that it matters"
        return cls(f"Probability {ending}", posterior.inclusion, 0.0, DEFAULT_THRESHOLD)


@dataclass(frozen=True)
class Effect:
    name: str
    probability: float  # as in `Evidence`
    is_selected: bool
    is_forced: bool  # named in `always`, so its probability is no finding
    group: str | None  # the letter of its credible set
    step: float | None  # in the column's units; None for an indicator
    is_transformed: bool  # those units are of the column's log or rank
    is_trend: bool  # those units are levels of an ordered category
    allele: str | None  # of a genetic variant: the one whose copies are counted
    # On the log odds, for one step. These count the chance that there is no effect:
    mean: float
    lower: float  # a mode has no interval: both ends are then the mode
    upper: float
    given: float  # and this is the mean if there is one


@dataclass(frozen=True)
class Group:
    """A credible set of several features."""

    letter: str
    found: CredibleSet
    names: list[str]
    has_selected: bool


def groups(model: LoadedModel, sets: list[CredibleSet]) -> list[Group]:
    posterior, names = model.posterior, model.schema.feature_names
    return [
        Group(
            _letter(place),
            found,
            [names[index] for index in found.indices.tolist()],
            bool(posterior.inclusion[found.indices].max() >= 0.5),
        )
        for place, found in enumerate(it for it in sets if len(it.indices) > 1)
    ]


def forced(model: LoadedModel) -> Flags:
    """Which features were named in `always`."""
    return np.isin(np.arange(model.posterior.n_features), model.posterior.summary["always"])


def effects(
    model: LoadedModel, sets: list[Group], is_forced: Flags, evidence: Evidence
) -> list[Effect]:
    """The most probable features; the first of each credible set; and last the forced ones."""
    posterior, schema = model.posterior, model.schema
    free = model.ranking[~is_forced[model.ranking]]
    notable = evidence.threshold - (1 - evidence.threshold) / 2
    count = int(np.clip(np.count_nonzero(evidence.chances[free] >= notable), _FEWEST, _MOST))
    leaders = [group.found.indices[0] for group in sets[:_MOST]]
    wanted = [*free[:count], *leaders, *np.flatnonzero(is_forced)[:_MOST]]
    listed = np.array(list(dict.fromkeys(wanted)), np.int64)
    letters = {index: group.letter for group in sets for index in group.found.indices.tolist()}
    lower = upper = posterior.mean[listed]
    if not posterior.traits.is_mode:
        lower, upper = intervals(posterior, listed, LEVEL)
    rows = []
    for at, (index, step) in enumerate(zip(listed.tolist(), _steps(model, listed), strict=True)):
        size, variant = step or 1.0, schema.variant_of(index)
        rows.append(
            Effect(
                name=schema.feature_names[index],
                probability=float(evidence.chances[index]),
                is_selected=bool(evidence.chances[index] >= evidence.threshold),
                is_forced=bool(is_forced[index]),
                group=letters.get(index),
                step=step,
                is_transformed=is_transformed(model, index),
                is_trend=index in schema.trend_features,
                allele=variant.effect_allele if variant else None,
                mean=size * float(posterior.mean[index]),
                lower=size * float(lower[at]),
                upper=size * float(upper[at]),
                given=size * float(posterior.slab_mean[index]),
            )
        )
    return rows


def is_transformed(model: LoadedModel, feature: int) -> bool:
    changed = model.posterior.transform.changed
    return bool(len(changed) and changed[feature])


def round_step(spread: float) -> float:
    """Of 1, 2 and 5 times a power of ten, the one nearest to the spread as a ratio."""
    if not 1e-100 < spread < 1e100 or 0.4 < spread < 1:  # codes and genotypes have no half steps
        return 1.0
    power = math.floor(math.log10(spread))
    steps = (float(f"{digit}e{power}") for digit in (1, 2, 5, 10))
    return min(steps, key=lambda step: abs(math.log(step / spread)))


def _steps(model: LoadedModel, listed: Indices) -> list[float | None]:
    posterior, schema = model.posterior, model.schema
    columns = np.searchsorted(schema.starts, listed, "right") - 1
    steps: list[float | None] = []
    for index, column in zip(listed.tolist(), columns.tolist(), strict=True):
        spread, mean = float(posterior.spread[index]), float(posterior.centre[index])
        # A column of 0 and 1 shows in its variance, which filled-in cells lessen a little.
        binary = 0 < 0.8 * mean * (1 - mean) < spread * spread < 1.05 * mean * (1 - mean)
        is_trend = index in schema.trend_features
        is_indicator = (column in schema.levels and not is_trend) or index in schema.gap_features
        is_whole = is_trend or schema.variant_of(index) is not None
        is_count = binary or (is_whole and not is_transformed(model, index))
        steps.append(None if is_indicator else 1.0 if is_count else round_step(spread))
    return steps


def _letter(place: int) -> str:
    """A to Z, then AA, AB and so on."""
    return (_letter(place // 26 - 1) if place >= 26 else "") + chr(ord("A") + place % 26)
