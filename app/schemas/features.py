"""Features and selections."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

from app.schemas.examples import example
from app.schemas.fields import Fields

Level = Annotated[float, Field(gt=0, lt=1, description="The credible intervals' probability.")]

_FEATURE: dict[str, Any] = {
    "index": 11,
    "name": "Ca",
    "inclusion_probability": 0.999,
    "mean": 1.12,
    "lower": 0.68,
    "upper": 1.59,
    "mu": 1.1,
    "sigma": 0.15,
    "gamma": 1.0,
}


class FeaturesQuery(Fields):
    sort: Literal["probability", "index"] = Field(
        "probability", description="The order. Under horseshoe, `probability` is that of the sign."
    )
    limit: int = Field(100, ge=1, le=1_000_000, description="The most features to return.")
    offset: int = Field(0, ge=0, le=10**9, description="How many features to skip.")
    min_probability: float = Field(
        0, ge=0, le=1, description="Leave out less probable features. Not for horseshoe."
    )
    level: Level = 0.95
    format: Literal["json", "csv"] = Field("json", description="The form of the reply.")


class SelectionQuery(Fields):
    threshold: float | None = Field(
        None,
        ge=0,
        le=1,
        description="Select by inclusion probability. The default, at 0.5; but a horseshoe "
        "selects the features whose interval at `level` leaves out 0.",
    )
    fdr: float | None = Field(
        None,
        ge=0,
        le=1,
        description="Select the most features within this expected FDR. Not for em or horseshoe.",
    )
    top: int | None = Field(None, ge=1, le=1_000_000, description="Select this many features.")
    coverage: float | None = Field(
        None,
        gt=0,
        lt=1,
        description="Each credible set's coverage; 0.95 by default. Only for refined and gibbs.",
    )
    level: Level = 0.95


class Feature(BaseModel):
    index: int
    name: str
    inclusion_probability: float | None = Field(
        description="Under em, the probability of the slab given the mode, which is overconfident. "
        "Null under horseshoe."
    )
    mean: float = Field(
        description="The posterior mean effect on the log odds, per unit. Under em, the mode."
    )
    lower: float | None = Field(description="Null under em, like upper.")
    upper: float | None
    mu: float | None = Field(
        description="The mean-field slab's mean. Null under em and horseshoe, like the next two."
    )
    sigma: float | None = Field(description="The mean-field slab's standard deviation.")
    gamma: float | None = Field(description="The mean-field inclusion probability.")
    sign_probability: float = Field(
        0.5, description="Only under horseshoe: that the effect has the sign of its median."
    )
    chromosome: str = Field("", description="Only for a genetic variant, like the next two.")
    position: int = 0
    effect_allele: str = Field("", description="The effect is for each copy of this allele.")


class FeatureList(BaseModel):
    model_config = example(total=16, features=[_FEATURE])
    total: int = Field(description="How many features pass min_probability.")
    features: list[Feature]


class CredibleSet(BaseModel):
    features: list[str]
    coverage: float = Field(description="The probability that at least one of them matters.")
    min_abs_correlation: float


class Category(BaseModel):
    name: str
    inclusion_probability: float = Field(description="That any level, or its trend, matters.")


class Selection(BaseModel):
    model_config = example(
        features=[_FEATURE],
        expected_fdr=0.001,
        unforced_fdr=0.001,
        credible_sets=[{"features": ["Ca"], "coverage": 0.999, "min_abs_correlation": 1}],
        columns=[{"name": "ChestPain", "inclusion_probability": 1}],
    )
    features: list[Feature]
    expected_fdr: float | None = Field(description="Null under em and horseshoe.")
    unforced_fdr: float | None = Field(
        description="The same among the features that are not in `always`; `fdr` bounds this one."
    )
    credible_sets: list[CredibleSet]
    columns: list[Category] = Field(
        description="The categorical columns, most probable first; none under em and horseshoe."
    )
