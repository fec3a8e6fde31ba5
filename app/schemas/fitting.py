"""The fields of a job that choose the prior and the algorithm."""

from typing import Any, Literal

from pydantic import Field

from app.schemas.fields import Fields
from core.inference.options import (
    RANGES,
    FillingKind,
    FitOptions,
    Method,
    PredictorKind,
    Scale,
    Slab,
    Transform,
    WeightsAre,
    Within,
)


def _option(name: str, description: str) -> Any:
    """A fit option, with the default and the range that FitOptions itself enforces."""
    limits = dict(zip(("minimum", "maximum"), RANGES.get(name, ()), strict=False))
    return Field(getattr(FitOptions, name), description=description, json_schema_extra={**limits})


class FitFields(Fields):
    method: Method = _option(
        "method",
        "refined is calibrated, cavi is mean-field, gibbs is exact. To check a finding under "
        "another prior: em is a mode under a continuous spike, and horseshoe is sampled.",
    )
    slab: Slab = _option(
        "slab", "The prior on an effect that is not zero; under em, the spike too."
    )
    rate: float | Literal["auto", "shared", "cv"] | None = Field(
        None,
        alias="lambda",
        description="The slab's rate (1 / sd if gaussian): a number, `auto` (learned), "
        "`shared` (learned from the features in `always` too) or `cv`.",
    )
    nu: float = _option("nu", "The slab's centre.")
    a0: float = _option("a0", "The Beta(a0, b0) prior on the share of features that matter.")
    b0: float | None = _option("b0", "See a0. By default, the number of features.")
    learn_w: bool | None = _option("learn_w", "Learn that share from the data, or keep it fixed.")
    intercept: bool = _option("intercept", "Fit an intercept.")
    standardize: bool = _option(
        "standardize", "Put the prior on columns scaled to one unit: see scale."
    )
    cv: int = _option("cv", "Folds for out-of-sample log loss, AUC and calibration; 0 for none.")
    max_iter: int = _option("max_iter", "The most sweeps over all features, or steps of em.")
    tol: float = _option("tol", "The largest change in a sweep that counts as converged.")
    seed: int = _option("seed", "The same data and seed give the same model.")
    chains: int | None = _option("chains", "For gibbs and horseshoe: the number of chains.")
    sweeps: int | None = _option("sweeps", "For gibbs and horseshoe: the sweeps kept a chain.")
    effort: float = _option(
        "effort", "For refined: 10 allows ten times the sampling, if a fit did not converge."
    )
    scale: Scale | None = _option(
        "scale",
        "A column's unit in the prior: its `sd`, or a `robust` one that far cells and rare values "
        "do not distort. By default robust, except under cavi.",
    )
    transform: Transform = _option(
        "transform", "Replace each value by the `log` of 1 + x, or by its `rank` as a normal score."
    )
    filling: FillingKind = _option(
        "filling",
        "Under missing=regression or indicator: fill a gap from the `joint` distribution of many "
        "columns, or from up to four `neighbours`. `usual` is joint, but a rare flag with many "
        "gaps gets its usual value. `auto` is joint, or usual where that mends a huge effect.",
    )
    within_subjects: Within = _option(
        "within_subjects",
        "Under `subject`, compare each subject's cases with its own controls: `also`, `never`, or "
        "`only`, as for matched sets. Effects are then those within a subject.",
    )
    weights_are: WeightsAre = _option(
        "weights_are", "`counts` of repeated rows, or `sampling` (survey, class) weights."
    )
    predictor: PredictorKind | None = _option(
        "predictor",
        "Predict by the `posterior` alone, or `stacked` with a ridge on all features and curves in "
        "effects that are no straight lines. `hasty` can learn a rare level's few cases by heart, "
        "and penalises a strong covariate like any feature. "
        "`trusting` also takes what is filled into a gap as known "
        "if the column had several in training. `bold` also lets a part overrule the others' doubt "
        "without limit, and can miss the strongest curves. `brief` also tries no straight ridge "
        "for spectra, and fits a large table's ridge to a sample of its rows. "
        "`plugin` also takes a gap's mean as known, and gives the ridge and the curves "
        "one variance for all rows. `rowwise` also stacks nothing where a `subject` "
        "repeats, `additive` also has no products of two features, `smooth` has curves in skewed "
        "features only, `narrow` also makes no allowance for undetected effects, `uncalibrated` "
        "also none for a rare outcome, and `dense` also has no curves. By default stacked under "
        "refined. Not for em or horseshoe.",
    )
