"""Flags that the client's commands share."""

import argparse
from collections.abc import Callable, Iterable
from typing import Any, Literal, get_args, get_origin, get_type_hints

_EPILOG = (
    "A key is read from SLABSERVE_API_KEY. Exit codes: 0 done, 1 the job failed, 2 input refused, "
    "3 service away, 4 not found, 5 key refused."
)
MODEL_HELP = "a model's id, its name, or name:version"


class _Once(argparse.Action):
    """For a flag that one might expect to add up, where argparse would keep only the last."""

    def __call__(self, parser: Any, namespace: Any, value: Any, flag: str | None = None) -> None:
        if getattr(namespace, self.dest) not in (None, value):
            parser.error(f"{flag} takes one file. Put all its columns in one.")
        setattr(namespace, self.dest, value)


def add_command(
    commands: Any,
    name: str,
    text: str,
    usage: str,
    form: str | None = "table on a terminal, else csv",
) -> argparse.ArgumentParser:
    """`form` is the default of --format; None for a command that prints no result."""
    parser: argparse.ArgumentParser = commands.add_parser(
        name,
        help=text,
        description=text,
        usage=f"%(prog)s {usage} [options]".replace("  ", " "),
        epilog=_EPILOG,
        allow_abbrev=False,
    )
    parser.set_defaults(run=_run, command=name, format=None)
    parser.add_argument(
        "--url", help="the service's address (default: SLABSERVE_URL, or http://127.0.0.1:8000)"
    )
    if form:
        parser.add_argument("--format", choices=("table", "csv", "json"), help=f"(default: {form})")
    return parser


def add_options(parser: argparse.ArgumentParser, title: str, options: type[Any]) -> None:
    """One flag for each keyword. The service checks the values."""
    group = parser.add_argument_group(title)
    for name, hint in get_type_hints(options, include_extras=True).items():
        union, text = get_args(hint)
        kinds = [kind for kind in get_args(union) if kind is not type(None)]
        field = name.removesuffix("_")
        settings: dict[str, Any] = {"dest": name, "metavar": _metavar(name, kinds)}
        if kinds == [bool]:
            settings = {"dest": name, "action": argparse.BooleanOptionalAction}
        elif any(get_origin(kind) is Iterable for kind in kinds):
            settings["action"], text = "append", f"{text}; repeatable"
        elif name in ("covariates", "covariates_path"):
            settings["action"] = _Once
        add_flag(group.add_argument, field, help=text, **settings)


def add_flag(add: Callable[..., argparse.Action], field: str, **settings: Any) -> None:
    """`--max-iter`; and `--max_iter`, as the service's messages spell it, works too."""
    add(f"--{field.replace('_', '-')}", **settings)
    if "_" in field:
        hidden = add(f"--{field}", **settings)
        hidden.help = argparse.SUPPRESS


def _metavar(name: str, kinds: list[Any]) -> str:
    if get_origin(kinds[0]) is Literal:
        return "{" + ",".join(get_args(kinds[0])) + "}"
    if name.endswith("_path"):
        return "PATH"
    if name in ("prior_weights", "covariates"):
        return "FILE"
    return "N" if kinds[0] in (int, float) else "TEXT"


def _run(arguments: argparse.Namespace) -> int:
    from slabserve.commands.running import run

    return run(arguments)
