"""A comparison of models as a table, as CSV and as JSON."""

from slabserve import Comparison, Feature
from slabserve.commands.output import say, tell, write_csv, write_json, write_table
from slabserve.commands.views import measure_of, probability

_MARKS = {"selected": "*", "in_set": "~", "always": "="}
_LEGEND = {
    "selected": "selected",
    "in_set": "not selected alone, but in a credible set",
    "always": "always in the model",
}
_FIELDS = ("inclusion_probability", "sign_probability", "mean", "lower", "upper", "effect_allele")


def show(compared: Comparison, form: str) -> None:
    if form == "json":
        rows = [
            vars(row) | {"features": [it and vars(it) for it in row.features]}
            for row in compared.features
        ]
        models = [model.raw for model in compared.models]
        write_json({"models": models, "features": rows, "warnings": compared.warnings})
    elif form == "csv":
        cells = (
            [row.name, row.disagreement, model.reference, model.options["method"], verdict]
            + [getattr(feature, name, None) for name in _FIELDS]
            for row in compared.features
            for model, feature, verdict in zip(
                compared.models, row.features, row.verdicts, strict=True
            )
        )
        write_csv(("name", "disagreement", "model", "method", "verdict", *_FIELDS), cells)
    else:
        _table(compared)


def _table(compared: Comparison) -> None:
    models, rows = compared.models, compared.features
    write_table(
        ("feature", *(model.reference for model in models), "they differ in"),
        ((it.name, *map(_cell, it.features, it.verdicts), it.disagreement or "") for it in rows),
        "<" * (len(models) + 2),
    )
    say()
    for model in models:
        measure = measure_of(model)
        tell(
            f"{model.reference} ({model.options['method']}): {measure.title}, then log odds per "
            f"unit. It selects by {measure.rule}."
        )
    used = {verdict for row in rows for verdict in row.verdicts}
    if marks := [f"{_MARKS[it]} {text}" for it, text in _LEGEND.items() if it in used]:
        tell("; ".join(marks) + ".")
    say()
    counts = [row.verdicts.count("selected") for row in rows if not row.disagreement]
    agreed, differing = sum(count > 1 for count in counts), len(compared.disagreements)
    if agreed or differing or any(counts):
        tell(f"Of the selected features, they agree on {agreed:,} and differ on {differing:,}.")
    else:
        say("No model selects any feature.")
    if alone := counts.count(1):
        tell(f"Only one model could judge {alone:,} more.")


def _cell(feature: Feature | None, verdict: str) -> str:
    if feature is None:
        return "  absent"
    cell = f"{_MARKS.get(verdict, ' ')} {probability(feature):.2f}  {feature.mean: .3g}"
    return f"{cell} per {feature.effect_allele}" if feature.effect_allele else cell
