"""Each kind of result as a table, as CSV and as JSON."""

from collections.abc import Sequence
from dataclasses import asdict, fields
from datetime import datetime
from typing import Any, NamedTuple

from slabserve import Feature, Job, Model, Prediction, Selection
from slabserve._client.results import VARIANT_FIELDS
from slabserve.commands.output import say, tell, write_csv, write_json, write_table

_SET_MEMBERS = 8
_FITTED_FEATURES = 30
_CATEGORIES = 10
_UNITS = {"log": "log(1 + x)", "rank": "the normal score of a value's rank"}
_MODEL_COLUMNS = ("id", "name", "version", "n_samples", "n_features", "converged", "created_at")
_JOB_COLUMNS = ("id", "status", "progress", "model", "dataset", "created_at")


class Measure(NamedTuple):
    """The probability that a method gives each feature, and its default rule for selecting."""

    title: str
    rule: str
    caution: str = ""


_INCLUSION = Measure("probability", "a probability of 0.5 or more")
_MEASURES = {
    "em": Measure(
        "slab probability",
        "a slab probability of 0.5 or more",
        "These are of one mode: there are no intervals, and the probabilities are overconfident.",
    ),
    "horseshoe": Measure(
        "sign probability",
        "a 95% interval that leaves out 0",
        "A horseshoe has no inclusion probabilities. Correlated features share an effect, and may "
        "then all go unselected.",
    ),
}


def fitted(model: Model, chosen: Selection, leading: list[Feature]) -> None:
    negative, positive = model.classes
    say(f"Model {model.reference}: {model.n_samples:,} rows, {model.n_features:,} features.")
    say(f"It predicts {positive} against {negative}.")
    if model.cv:
        say(f"Cross-validated AUC {model.cv['auc']:.3f}, log loss {model.cv['log_loss']:.3f}.")
    if model.dense_share >= 0.01:
        tell(
            f"{model.dense_share:.0%} of its prediction rests on a second model that gives every "
            "feature a small weight. That alone is no evidence of many small effects."
        )
    if model.curve_share >= 0.01:
        tell(
            f"{model.curve_share:.0%} of its prediction rests on curves or interactions, which "
            "suit some features better than straight lines do."
        )
    say()
    features(model, max(chosen.features[:_FITTED_FEATURES], leading, key=len), "table")
    footnotes(model)
    say()
    forced, rule, count = model.always, measure_of(model).rule, _count_findings(model, chosen)
    if count:
        subject = "1 feature has" if count == 1 else f"{count:,} features have"
        say(f"{subject} {rule}{_error_rate(chosen, count)}.")
    else:
        say(f"No single feature has {rule}.")
    if forced:
        verb = "are" if len(forced) > 1 else "is"
        say(f"That leaves out the {len(forced):,} that {verb} always in.")
    _groups(chosen)
    say()


def footnotes(model: Model) -> None:
    if caution := measure_of(model).caution:
        tell(caution)
    if unit := _UNITS.get(model.options.get("transform", "none")):
        signed = " and in signed covariates" * (
            model.options["transform"] == "log" and bool(model.always)
        )
        tell(f"Effects are per unit of {unit}, except in columns of only 0 and 1{signed}.")


def next_steps(model: Model, url: str, is_default: bool) -> None:
    flag = "" if is_default else f" --url {url}"
    say(f"Report:   {url}/models/{model.id}/report")
    say(f"Predict:  slabserve predict {model.reference} FILE{flag}")


def features(model: Model, found: list[Feature], form: str, level: float | None = None) -> None:
    method = model.options["method"]
    if form == "json":
        write_json({"features": [vars(feature) for feature in found]})
    elif form == "csv":
        unused = {"sign_probability"} if method != "horseshoe" else set()
        if not any(it.effect_allele is not None for it in found):
            unused.update(VARIANT_FIELDS)
        names = [field.name for field in fields(Feature) if field.name not in unused]
        write_csv(names, ([getattr(feature, name) for name in names] for feature in found))
    else:
        header = ["feature", measure_of(model).title, "log odds per unit"]
        header += [f"{100 * (level or 0.95):g}% interval"] * (method != "em")
        rows = (
            (
                f"{it.name} (allele {it.effect_allele})" if it.effect_allele else it.name,
                f"{probability(it):.3f}",
                f"{it.mean:.3g}",
                *([] if it.lower is None else [f"{it.lower:.3g} to {it.upper:.3g}"]),
            )
            for it in found
        )
        write_table(header, rows, "<>>>"[: len(header)])


def measure_of(model: Model) -> Measure:
    return _MEASURES.get(model.options["method"], _INCLUSION)


def probability(feature: Feature) -> float | None:
    """The one that the feature's model selects by."""
    return feature.sign_probability or feature.inclusion_probability


def selection(model: Model, chosen: Selection, form: str, level: float | None) -> None:
    if form == "json":
        write_json(as_reply(chosen))
        return
    features(model, chosen.features, form, level)
    if form == "table":
        say()
        count = _count_findings(model, chosen)
        forced = len(chosen.features) - count
        beside = f", beside {forced:,} always in" * bool(forced)
        say(f"{count:,} selected{_error_rate(chosen, count)}{beside}.")
        _groups(chosen)


def _count_findings(model: Model, chosen: Selection) -> int:
    """Those in `always` are certain, and no findings."""
    forced = set(model.always)
    return sum(it.index not in forced for it in chosen.features)


def _error_rate(chosen: Selection, findings: int) -> str:
    """That is `unforced_fdr`, which an older service does not give."""
    if chosen.expected_fdr is None:
        return ""
    return f" (expected FDR {chosen.expected_fdr * len(chosen.features) / max(findings, 1):.2f})"


def as_reply(chosen: Selection) -> dict[str, Any]:
    return asdict(chosen) | {"features": [vars(it) for it in chosen.features]}


def prediction(result: Prediction, form: str) -> None:
    if form == "json":
        write_json({name: value for name, value in vars(result).items() if value is not None})
        return
    numbers = {"probability": result.probabilities}
    if result.lower is not None and result.upper is not None:
        numbers |= {"lower": result.lower, "upper": result.upper}
    if form == "csv":
        # Last, so that a script that takes the other columns by position gets the same ones.
        ids = {} if result.ids is None else {"id": result.ids}
        columns: dict[str, Sequence[Any]] = {**numbers, "label": result.labels, **ids}
        write_csv(list(columns), zip(*columns.values(), strict=True))
        return
    title, side = ("id", "<") if result.ids else ("row", ">")
    names = result.ids or map(str, range(1, len(result.labels) + 1))
    shown = (
        (name, *(f"{it:.3f}" for it in values), str(label))
        for name, *values, label in zip(names, *numbers.values(), result.labels, strict=True)
    )
    write_table((title, *numbers, "label"), shown, side + ">" * len(numbers) + "<")


def models(found: list[Model], form: str) -> None:
    if form == "json":
        write_json({"models": [model.raw for model in found]})
    elif form == "csv":
        write_csv(_MODEL_COLUMNS, ([it.raw[name] for name in _MODEL_COLUMNS] for it in found))
    elif not found:
        say("There are no models. Make one with: slabserve fit FILE --label COLUMN")
    else:
        rows = (
            (
                it.id,
                it.reference if it.name else "",
                f"{it.n_samples:,}",
                f"{it.n_features:,}",
                _when(it.created_at),
            )
            for it in found
        )
        write_table(("id", "name", "rows", "features", "created"), rows, "<<>><")


def jobs(found: list[Job], form: str) -> None:
    if form == "json":
        write_json({"jobs": [job.raw for job in found]})
    elif form == "csv":
        cells = ([*(it.raw[name] for name in _JOB_COLUMNS), _failure(it)] for it in found)
        write_csv((*_JOB_COLUMNS, "error"), cells)
    elif not found:
        say("There are no jobs. Start one with: slabserve fit FILE --label COLUMN")
    else:
        rows = (
            (
                it.id,
                f"running, {it.progress:.0%}" if it.status == "running" else it.status,
                _when(it.created_at),
                it.model or _failure(it) or "",
            )
            for it in found
        )
        write_table(("id", "status", "created", "outcome"), rows, "<<<<")


def _failure(job: Job) -> str | None:
    return job.error["detail"] if job.error and job.status == "failed" else None


def _when(time: datetime) -> str:
    return f"{time.astimezone():%Y-%m-%d %H:%M}"


def _groups(chosen: Selection) -> None:
    """Credible sets and categorical columns. A set of one feature adds nothing to the table."""
    for found in chosen.credible_sets:
        if len(found.features) > 1:
            names, rest = found.features[:_SET_MEMBERS], len(found.features) - _SET_MEMBERS
            listed = ", ".join(names) + (f" and {rest:,} more" if rest > 0 else "")
            tell(f"At least one of these matters (probability {found.coverage:.2f}): {listed}")
    if chosen.columns:
        say()
        rows = ((it.name, f"{it.inclusion_probability:.3f}") for it in chosen.columns[:_CATEGORIES])
        write_table(("categorical column", "probability that any level matters"), rows, "<>")
        if (rest := len(chosen.columns) - _CATEGORIES) > 0:
            say(f"And {rest:,} less probable ones, which --format json lists.")
