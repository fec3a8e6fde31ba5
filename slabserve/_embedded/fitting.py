"""A job without a service: data in memory in, a model out. Only this module needs numba."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numba.core import event
from numpy.typing import NDArray

from app.schemas.jobs import JobFields
from core.inference.fit import fit
from core.inference.options import FitOptions
from core.store import record
from core.tables.options import ReadOptions
from core.tables.study.classes import guess_positive
from core.tables.study.training import read_training
from slabserve._client import arrays, uploads
from slabserve._client.options import as_fields
from slabserve._embedded.boundary import NO_LIMITS, public_errors, scratch
from slabserve._embedded.model import LocalModel

_LABELS, _WEIGHTS = "<y>", "<sample_weight>"  # unlike any column of the data


def usual_positive(classes: Sequence[Any]) -> int:
    """Which of two sorted classes the service would predict: `case` and not `control`."""
    return guess_positive(list(classes))[0]


@public_errors()
def fit_model(
    data: Any,
    labels: NDArray[Any],
    weights: NDArray[np.float64] | None,
    options: Mapping[str, Any],
    threads: int,
) -> LocalModel:
    given = {**options, "match": "position"}
    odds = given.pop("prior_weights")
    sheet = arrays.label_array(labels)
    if weights is not None:  # the reader must know them, since it may drop rows
        given |= {"labels_column": _LABELS, "weights": _WEIGHTS}
        sheet = np.rec.fromarrays([sheet, weights], [(_LABELS, sheet.dtype), (_WEIGHTS, float)])
    fields = JobFields.parse((name, it) for name, all_ in as_fields(given).items() for it in all_)
    fit_options = FitOptions(**fields.given(FitOptions))
    with scratch() as save, event.install_listener("numba:compile", _NOTICE):
        table = read_training(
            save(uploads.write_table, data),
            ReadOptions(**fields.given(ReadOptions)),
            NO_LIMITS,
            labels=save(arrays.write_matrix, sheet),
            prior_weights=None if odds is None else save(uploads.write_odds, odds),
        )
        posterior = fit(table.problem(), fit_options, threads=threads)
    warnings = [*table.warnings, *posterior.summary["warnings"]]
    model = record.Model(None, posterior, table.schema, warnings, list(table.notes))
    return LocalModel(record.encode(model))


class _CompilingNotice(event.Listener):  # type: ignore[misc]
    """Says once why the first fit is slow. Loading from the cache is no such event."""

    _given = False

    def on_start(self, _: object) -> None:
        if not self._given:
            self._given = True
            logging.getLogger("slabserve").warning(
                "slabserve is compiling its numerical code. This takes up to a minute, and happens "
                "once for an installation."
            )

    def on_end(self, _: object) -> None:
        pass


_NOTICE = _CompilingNotice()
