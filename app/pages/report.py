"""The task that makes a model's report."""

import base64
import codecs
import logging

import numpy as np

from app.pages import rendering
from app.pages.calls import calls
from app.pages.effects import Effect, effects, forced, groups
from app.schemas.features import FeaturesQuery
from app.serving.cache import LoadedModel
from app.serving.features import feature_list
from core.inference.posterior.selection import DEFAULT_THRESHOLD

_CSV_ROWS = 1000
_CSV_BYTES = 200_000
_WIDE_INCHES, _NARROW_INCHES = 8.6, 3.9


def report(model: LoadedModel, base_url: str, has_keys: bool) -> bytes:
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # it remarks on fonts and its cache
    from app.pages import plots

    posterior, cv = model.posterior, model.summary["cv"]
    sets = groups(model)
    is_forced = forced(model)
    listed = effects(model, sets, is_forced)
    chances = np.where(is_forced, 0.0, posterior.inclusion)
    selected = chances[chances >= DEFAULT_THRESHOLD]
    pictures = {
        name: plots.inclusion(chances, model.schema.feature_names, sets, width)
        for name, width in (("wide", _WIDE_INCHES), ("narrow", _NARROW_INCHES))
    }
    if cv:
        pictures["roc"] = plots.roc(cv["roc"])
        pictures["calibration"] = plots.calibration(cv["calibration"])
    rows, table = _csv(model)
    return rendering.render(
        "report.html",
        model=model.summary,
        method=posterior.method,
        forced=int(is_forced.sum()),
        selected=len(selected),
        wrong=float((1 - selected).sum()),
        expected=float(chances.sum()),
        groups=sets,
        effects=listed,
        place=_Scale(listed),
        pictures={name: _data_url("image/svg+xml", it) for name, it in pictures.items()},
        csv={"rows": rows, "url": _data_url("text/csv", table)},
        calls=calls(model, base_url, has_keys),
    )


class _Scale:
    """Where a log odds ratio lies in the table's small plots, from 0 to 100."""

    def __init__(self, listed: list[Effect]) -> None:
        ends = np.array([(it.lower, it.mean, it.upper) for it in listed])
        self._low, self._high = ends.min(initial=-0.5), ends.max(initial=0.5)

    def __call__(self, log_odds: float) -> str:
        return f"{4 + 92 * (log_odds - self._low) / (self._high - self._low):.1f}%"


def _csv(model: LoadedModel) -> tuple[int, bytes]:
    """The most probable features. The mark at its start tells a spreadsheet that it is UTF-8."""
    rows = min(model.posterior.n_features, _CSV_ROWS)
    while True:
        table = feature_list(model, FeaturesQuery.parse([("limit", rows), ("format", "csv")]))
        if len(table) <= _CSV_BYTES or rows == 1:
            return rows, codecs.BOM_UTF8 + table
        rows //= 2


def _data_url(media_type: str, content: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"
