"""The `slabserve` command. Each command imports what it needs only when it runs."""

import argparse
from collections.abc import Sequence
from importlib.metadata import version

from slabserve.commands import client, service


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="slabserve",
        description="Find which features drive a yes/no outcome, how sure that is, and predict.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"slabserve {version('slabserve')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    service.register(commands)
    client.register(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Each command's parser sets `run`, a function from the arguments to an exit code."""
    arguments = build_parser().parse_args(argv)
    code: int = arguments.run(arguments)
    return code
