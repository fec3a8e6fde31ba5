"""What the client's commands do, and the exit code that each outcome gets."""

import os
import sys
from argparse import Namespace
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import slabserve
from slabserve import Client, InvalidInputError, Model, SlabserveError
from slabserve._client.options import FitOptions, TableOptions
from slabserve.commands import comparison, output, views

_EXIT_CODES = {
    slabserve.InvalidInputError: 2,
    slabserve.UnavailableError: 3,
    slabserve.NotFoundError: 4,
    slabserve.AccessError: 5,
}
_TABLE_FEATURES = 20
_LISTING = ("sort", "limit", "offset", "min_probability")
_SELECTING = ("threshold", "fdr", "top", "coverage")


def run(arguments: Namespace) -> int:
    for_people = arguments.command == "fit" or sys.stdout.isatty()
    arguments.format = arguments.format or ("table" if for_people else "csv")
    try:
        with Client(arguments.url) as client:
            _COMMANDS[arguments.command](client, arguments)
        sys.stdout.flush()
    except SlabserveError as error:
        output.remark(f"slabserve: {error}")
        return _EXIT_CODES.get(type(error), 1)
    except BrokenPipeError:  # as after `| head`. Python would flush once more, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        output.remark(f"slabserve: {error.filename or 'a file'}: {error.strerror}.")
        return 2
    except KeyboardInterrupt:
        return 130
    return 0


def _fit(client: Client, arguments: Namespace) -> None:
    data = _sources([*arguments.files, *(arguments.data or ())])
    if (data is None and not arguments.data_path) == (arguments.dataset is None):
        detail = "Give either a FILE or --dataset, as in: slabserve fit data.csv --label outcome"
        raise InvalidInputError("invalid_option", detail)
    if arguments.report and not Path(arguments.report).parent.is_dir():
        raise InvalidInputError("invalid_option", f"There is no folder for {arguments.report}.")
    labels = _source(arguments.labels)
    with output.progress() as progress:
        job = client.submit(
            data, labels, progress=progress, **_given(arguments, FitOptions.__annotations__)
        )
        try:
            model = client.wait(job, progress=progress)
        except KeyboardInterrupt:
            with suppress(SlabserveError):
                client.cancel(job)
                output.remark(f"Canceled {job.id}.")
            raise
    selection = client.select(model)
    has_covariates = arguments.covariates or arguments.covariates_path
    if arguments.labels or arguments.labels_path or has_covariates:
        for note in model.notes:
            if note.startswith("Samples: "):
                output.remark(note)
    output.warn(model.warnings)
    if (arguments.always or has_covariates) and arguments.method != "horseshoe":
        basis = "effect" if arguments.method == "em" else "interval"
        output.remark(f"A feature that is always in has probability 1: judge it by its {basis}.")
    if arguments.format == "json":
        output.write_json({"model": model.raw, "dataset": job.dataset, **views.as_reply(selection)})
    elif arguments.format == "csv":
        output.remark(f"Stored {model.id}.")
        views.features(model, selection.features, "csv")
    else:
        views.fitted(model, selection, client.features(model, limit=10))
        views.next_steps(model, client.url, is_default=arguments.url is None)
    if arguments.report:
        Path(arguments.report).write_text(client.report(model), encoding="utf-8")


def _features(client: Client, arguments: Namespace) -> None:
    listing, selecting = _given(arguments, _LISTING), _given(arguments, _SELECTING)
    rules = [*selecting, *["selected"] * arguments.selected]
    if listing and rules:
        first, second = (f"--{next(iter(it)).replace('_', '-')}" for it in (listing, rules))
        raise InvalidInputError("invalid_option", f"{first} cannot be used with {second}.")
    level = arguments.level
    model = client.model(arguments.model)
    if arguments.format == "table":
        output.warn(model.warnings)
    if rules:
        chosen = client.select(model, level=level, **selecting)
        views.selection(model, chosen, arguments.format, level)
    else:
        _list_features(client, model, listing, arguments)
    if arguments.format == "table":
        views.footnotes(model)


def _list_features(
    client: Client, model: Model, listing: dict[str, Any], arguments: Namespace
) -> None:
    level = arguments.level
    cut = arguments.format == "table" and arguments.limit is None
    if cut:
        listing["limit"] = _TABLE_FEATURES + 1
    found = client.features(model, level=level, **listing)
    views.features(model, found[:_TABLE_FEATURES] if cut else found, arguments.format, level)
    if cut and len(found) > _TABLE_FEATURES:
        output.say(
            f"These are the first {_TABLE_FEATURES}. For more, give --limit or --format csv."
        )


def _compare(client: Client, arguments: Namespace) -> None:
    compared = client.compare(*arguments.models, **_given(arguments, ["top"]))
    output.warn(compared.warnings)
    comparison.show(compared, arguments.format)


def _predict(client: Client, arguments: Namespace) -> None:
    prediction = client.predict(
        arguments.model,
        _sources(arguments.files),
        interval=arguments.interval,
        absent=arguments.absent,
        **_given(arguments, TableOptions.__annotations__),
    )
    output.warn(prediction.warnings)
    views.prediction(prediction, arguments.format)


def _models(client: Client, arguments: Namespace) -> None:
    views.models(client.models(name=arguments.name, limit=arguments.limit), arguments.format)


def _export(client: Client, arguments: Namespace) -> None:
    if arguments.file != "-":
        client.export_model(arguments.model, arguments.file)
    elif sys.stdout.isatty():
        detail = "An export is not text. Name a file, as in: slabserve export MODEL model.slab"
        raise InvalidInputError("invalid_option", detail)
    else:
        sys.stdout.buffer.write(client.export_model(arguments.model))


def _import(client: Client, arguments: Namespace) -> None:
    model = client.import_model(_source(arguments.file), name=arguments.name)
    views.models([model], arguments.format)


def _delete(client: Client, arguments: Namespace) -> None:
    # All are looked up first: a mistyped one deletes nothing, and a repeated name only one version.
    for model in {it.id: it for it in map(client.model, arguments.models)}.values():
        client.delete(model)
        output.remark(f"Deleted {model.reference}.")


def _jobs(client: Client, arguments: Namespace) -> None:
    views.jobs(client.jobs(limit=arguments.limit), arguments.format)


def _cancel(client: Client, arguments: Namespace) -> None:
    """A job that has ended meanwhile does not spare those after it."""
    refusals = []
    for job in list(map(client.job, arguments.jobs)):
        try:
            output.remark(f"Canceled {client.cancel(job).id}.")
        except SlabserveError as error:
            if error.code != "job_ended":
                raise
            refusals.append(f"{job.id}: {error}")
    if refusals:
        raise SlabserveError("job_ended", " ".join(refusals))


_COMMANDS = {
    "fit": _fit,
    "features": _features,
    "compare": _compare,
    "predict": _predict,
    "models": _models,
    "export": _export,
    "import": _import,
    "delete": _delete,
    "jobs": _jobs,
    "cancel": _cancel,
}


def _given(arguments: Namespace, names: Iterable[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def _sources(names: list[str]) -> list[Any] | None:
    return [sys.stdin.buffer if name == "-" else Path(name) for name in names] or None


def _source(name: str | None) -> Any:
    return sys.stdin.buffer if name == "-" else name
