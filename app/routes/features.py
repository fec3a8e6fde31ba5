"""What a model says about its features."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from app.openapi import errors
from app.schemas.features import FeatureList, FeaturesQuery, Selection, SelectionQuery
from app.schemas.models import ModelRef
from app.services import services_of
from app.serving import features
from app.serving.runner import Effort
from core.errors import InvalidInputError

router = APIRouter(tags=["Results"])

_LIGHT_ROWS = 1000
_CSV = {"text/csv": {"example": 'index,name,inclusion_probability,...\n11,"Ca",0.999,...\n'}}


@router.get(
    "/models/{model}/features",
    response_model=FeatureList,
    responses={200: {"content": _CSV}} | errors(404),
)
async def list_features(
    request: Request, model: ModelRef, query: Annotated[FeaturesQuery, Query()]
) -> Response:
    """Inclusion probabilities, effects and credible intervals, on the scale of your columns."""
    runner = services_of(request).runner
    target = await runner.resolve(model)
    return await runner.respond(
        target,
        Effort.LIGHT if min(query.limit, target.max_features) <= _LIGHT_ROWS else Effort.HEAVY,
        features.feature_list,
        query,
        media_type="text/csv" if query.format == "csv" else "application/json",
    )


@router.get("/models/{model}/selection", response_model=Selection, responses=errors(404))
async def select_features(
    request: Request, model: ModelRef, query: Annotated[SelectionQuery, Query()]
) -> Response:
    """The features chosen by `threshold`, `fdr` or `top`, and the credible sets.

    A credible set is a group of correlated features of which at least one probably matters.
    """
    if [query.threshold, query.fdr, query.top].count(None) < 2:
        raise InvalidInputError("invalid_option", "Give only one of threshold, fdr and top.")
    runner = services_of(request).runner
    target = await runner.resolve(model)
    usual = (query.threshold is None or query.threshold >= 0.01) and (query.fdr or 0) <= 0.5
    rows = (query.top or 0) if usual else target.max_features
    effort = Effort.LIGHT if rows <= _LIGHT_ROWS else Effort.HEAVY
    return await runner.respond(target, effort, features.selection, query)
