"""The arguments of the commands that talk to a service."""

from typing import Any

from slabserve._client.options import (
    ColumnOptions,
    FormatOptions,
    JoinOptions,
    ModelOptions,
    PathOptions,
)
from slabserve.commands.flags import MODEL_HELP, add_command, add_flag, add_options

_FORMAT_TITLE = "how the file is written (guessed unless given)"
_JOIN_TITLE = "how samples are matched (guessed unless given)"
_FILE_HELP = "the table, or a set of files such as PLINK's three; - for standard input"


def register(commands: Any) -> None:
    _register_analysis(commands)
    _register_upkeep(commands)


def _register_analysis(commands: Any) -> None:
    fit = add_command(commands, "fit", "fit a model to a table", "FILE --label COLUMN", "table")
    fit.add_argument("files", metavar="FILE", nargs="*", help=_FILE_HELP)
    fit.add_argument("--data", metavar="FILE", action="append", help="the same; repeatable")
    fit.add_argument(
        "--labels", metavar="FILE", help="labels or a sample sheet, instead of --label"
    )
    fit.add_argument("--report", metavar="FILE", help="also save the report, as HTML")
    add_options(fit, "what the columns are for", ColumnOptions)
    add_options(fit, "the model", ModelOptions)
    add_options(fit, "files that the service reads where they lie", PathOptions)
    add_options(fit, _JOIN_TITLE, JoinOptions)
    add_options(fit, _FORMAT_TITLE, FormatOptions)

    features = add_command(commands, "features", "list a model's features", "MODEL")
    features.add_argument("model", metavar="MODEL", help=MODEL_HELP)
    features.add_argument("--sort", choices=("probability", "index"), help="(default: probability)")
    for field, kind, text in (
        ("limit", int, "the most features (default: 20 in a table, else all)"),
        ("offset", int, "features to skip"),
        ("min_probability", float, "leave out less probable features"),
        ("level", float, "the credible intervals' probability (default: 0.95)"),
    ):
        add_flag(features.add_argument, field, type=kind, metavar="N", help=text)
    rules = features.add_argument_group("show a selection and the credible sets instead")
    rules.add_argument(
        "--selected", action="store_true", help="by the model's rule; a horseshoe's uses --level"
    )
    for field, kind, text in (
        ("threshold", float, "the features at least this probable"),
        ("fdr", float, "the most features within this expected false discovery rate"),
        ("top", int, "this many features"),
        ("coverage", float, "each credible set's coverage (default: 0.95)"),
    ):
        add_flag(rules.add_argument, field, type=kind, metavar="N", help=text)

    compare = add_command(
        commands, "compare", "show where models agree and disagree", "MODEL MODEL..."
    )
    compare.add_argument("models", metavar="MODEL", nargs="+", help=MODEL_HELP)
    compare.add_argument(
        "--top",
        type=int,
        metavar="N",
        help="show each model's first N features, beside all that any selects (default: 10)",
    )

    predict = add_command(commands, "predict", "predict each row of a table", "MODEL FILE")
    predict.add_argument("model", metavar="MODEL", help=MODEL_HELP)
    predict.add_argument("files", metavar="FILE", nargs="+", help=_FILE_HELP)
    predict.add_argument(
        "--interval", type=float, metavar="N", help="add credible intervals, such as 0.95"
    )
    predict.add_argument(
        "--absent",
        choices=("error", "mean", "zero"),
        help="refuse an absent column, or use its mean or 0",
    )
    add_options(predict, _JOIN_TITLE, JoinOptions)
    add_options(predict, _FORMAT_TITLE, FormatOptions)


def _register_upkeep(commands: Any) -> None:
    models = add_command(commands, "models", "list the models, newest first", "")
    models.add_argument("--name", help="only the versions of this name")
    models.add_argument("--limit", type=int, metavar="N", help="the most models (default: all)")

    export = add_command(commands, "export", "save a model as one file", "MODEL FILE", None)
    export.add_argument("model", metavar="MODEL", help=MODEL_HELP)
    export.add_argument(
        "file", metavar="FILE", nargs="?", default="-", help="(default: standard output)"
    )

    store = add_command(commands, "import", "store an exported model", "FILE")
    store.add_argument("file", metavar="FILE", help="the export; - for standard input")
    store.add_argument("--name", help="store it as the next version of this name, not of its own")

    delete = add_command(commands, "delete", "delete models", "MODEL...", None)
    delete.add_argument(
        "models", metavar="MODEL", nargs="+", help=f"{MODEL_HELP}; a name is its newest version"
    )

    jobs = add_command(commands, "jobs", "list the jobs, newest first", "")
    jobs.add_argument("--limit", type=int, metavar="N", help="the most jobs (default: all)")

    cancel = add_command(commands, "cancel", "end queued or running jobs", "JOB...", None)
    cancel.add_argument("jobs", metavar="JOB", nargs="+", help="a job's id")
