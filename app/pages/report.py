"""The task that makes a model's report."""

import base64
import codecs
import logging

import numpy as np

from app.pages import rendering
from app.pages.calls import calls
from app.pages.effects import Effect
from app.pages.findings import Findings
from app.schemas.features import FeaturesQuery
from app.serving.cache import LoadedModel
from app.serving.features import feature_list

_CSV_ROWS = 1000
_CSV_BYTES = 200_000


def report(model: LoadedModel, base_url: str, has_keys: bool) -> bytes:
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # it remarks on fonts and its cache
    from app.pages import plots

    found = Findings(model)
    drawn = {"wide": (plots.inclusion, plots.WIDE), "narrow": (plots.inclusion, plots.NARROW)}
    if model.summary["cv"]:
        drawn["roc"] = plots.roc, plots.SQUARE
        drawn["calibration"] = plots.calibration, plots.SQUARE
    pictures = {name: plots.as_svg(plot, found, size) for name, (plot, size) in drawn.items()}
    rows, table = _csv(model)
    return rendering.render(
        "report.html",
        **found.values(),
        place=_Scale(found.effects),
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
