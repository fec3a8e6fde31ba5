"""An exported model, answering as the service would."""

from typing import Any

import orjson

from app.pages import rendering
from app.pages.findings import Findings
from app.schemas.features import FeaturesQuery, SelectionQuery
from app.schemas.predictions import PredictOptions
from app.serving import features, predictions
from app.serving.cache import LoadedModel
from core.inference.posterior.predictive import Predictor
from core.inference.threads import ONE_BLAS_THREAD
from core.store import record
from core.store.datasets import LocalFiles
from slabserve._client import uploads
from slabserve._client.results import Feature, Prediction, Selection, parsed
from slabserve._embedded.boundary import NO_LIMITS, InvalidValueError, public_errors, scratch


class LocalModel:
    @public_errors()
    def __init__(self, export: bytes) -> None:
        stored = record.decode(export)
        self.export, self.posterior, self.schema = export, stored.posterior, stored.schema
        self.summary = stored.summary()
        served = self.summary | {"id": ""}
        self._loaded = LoadedModel(
            served,
            self.posterior,
            self.schema,
            Predictor(self.posterior, self.schema.feature_names),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return LocalModel, (self.export,)

    @public_errors()
    def features(self, **query: Any) -> list[Feature]:
        asked = FeaturesQuery.parse(_given(query))
        if query.get("limit") is None:
            asked = asked.model_copy(update={"limit": self.posterior.n_features})
        reply = orjson.loads(features.feature_list(self._loaded, asked))
        return [parsed(Feature, it) for it in reply["features"]]

    @public_errors()
    def select(self, **query: Any) -> Selection:
        reply = features.selection(self._loaded, SelectionQuery.parse(_given(query)))
        return parsed(Selection, orjson.loads(reply))

    @public_errors()
    def predict(self, data: Any, **query: Any) -> Prediction:
        options = PredictOptions.parse(_given(query))
        # The products are small: on a busy machine, more threads would only wait for each other.
        with scratch() as save, ONE_BLAS_THREAD:
            files = LocalFiles.of({"data": save(uploads.write_table, data)}, {})
            reply = predictions.from_files(self._loaded, files, options, NO_LIMITS, NO_LIMITS.rows)
        return parsed(Prediction, orjson.loads(reply))

    def html(self) -> str:
        values = Findings(self._loaded).values()
        return rendering.render("notebook.html", **values, place=None).decode()

    def plot(self, kind: str, axes: Any) -> Any:
        from matplotlib import pyplot

        from app.pages import plots

        known = {"inclusion": plots.inclusion, "roc": plots.roc, "calibration": plots.calibration}
        if kind not in known:
            raise InvalidValueError("invalid_option", f"kind must be one of {', '.join(known)}.")
        if kind != "inclusion" and not self.summary["cv"]:
            raise InvalidValueError("invalid_option", f"For the {kind} plot, fit with cv=5.")
        if axes is None:
            size = plots.WIDE if kind == "inclusion" else plots.SQUARE
            axes = plots.axes_of(pyplot.figure(figsize=size))
        known[kind](axes, Findings(self._loaded))
        return axes


def _given(query: dict[str, Any]) -> list[tuple[str, Any]]:
    return [(name, value) for name, value in query.items() if value is not None]
