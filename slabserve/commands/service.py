"""`slabserve serve` and `slabserve worker`."""

import argparse
import os
import sys
from typing import Any

_EPILOG = (
    "Every flag is also an environment variable, such as SLABSERVE_REDIS_URL. Keys and limits "
    "are variables only: SLABSERVE_API_KEYS, SLABSERVE_MAX_UPLOAD_BYTES and more."
)
_FLAGS = {
    "host": ("HOST", "address to listen on (default: 127.0.0.1)"),
    "port": ("PORT", "port to listen on (default: 8000)"),
    "api_processes": ("N", "API processes that share the port (default: 1)"),
    "data_dir": ("DIR", "folder for the service's own files (default: slabserve-data)"),
    "workers": ("N", "jobs to run at once; 0 serves the API only (default: 2)"),
    "redis_url": ("URL", "your Redis, as redis://host:port (serve has an embedded one)"),
    "datasets_url": ("URL", "folder or s3://bucket/prefix for uploads (default: in --data-dir)"),
    "allowed_paths": ("DIR,...", "folders or s3://bucket/prefix whose files a job may name"),
}
_WORKER_FLAGS = ("data_dir", "workers", "redis_url", "datasets_url", "allowed_paths")


def register(commands: Any) -> None:
    for name, text, flags in (
        ("serve", "run the API, workers and, without --redis-url, an embedded Redis", _FLAGS),
        ("worker", "run workers only, for a service on the same Redis", _WORKER_FLAGS),
    ):
        parser = commands.add_parser(
            name, help=text, description=text, epilog=_EPILOG, allow_abbrev=False
        )
        for flag in flags:
            metavar, meaning = _FLAGS[flag]
            parser.add_argument(f"--{flag.replace('_', '-')}", metavar=metavar, help=meaning)
        parser.set_defaults(run=_run, with_api=name == "serve")
        if name == "serve":
            meaning = "allow an address beyond loopback without keys"
            parser.add_argument("--no-auth", action="store_const", const="true", help=meaning)


def _run(arguments: argparse.Namespace) -> int:
    if os.name != "posix":
        print("slabserve: the service needs Linux or macOS. Use WSL or Docker.", file=sys.stderr)
        return 1
    from slabserve.launcher.service import launch

    given = {name: getattr(arguments, name, None) for name in (*_FLAGS, "no_auth")}
    return launch({name: value for name, value in given.items() if value}, arguments.with_api)
