import os
import shutil
from contextlib import ExitStack
from itertools import count

import pytest

from tests.harness.service import Service


def pytest_make_parametrize_id(val, argname):
    """Parallel runs need the same ids in each process, and a packed file holds the time."""
    if isinstance(val, bytes) and not (val.isascii() and len(val) <= 60):
        return argname
    return None


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """A running service without keys. All tests share it, so give models names of their own.

    Jobs may name the files in its folder `allowed`.
    """
    allowed = tmp_path_factory.mktemp("allowed")
    with Service(tmp_path_factory.mktemp("service"), gated=True, allowed_paths=allowed) as running:
        running.allowed = allowed
        yield running
    assert not running.faults


@pytest.fixture(scope="session")
def keyed_service(tmp_path_factory):
    """Its `http` sends the key `full-key`. The key `predict-key` may only predict."""
    keys = {"api_keys": "full-key,second-key", "predict_keys": "predict-key"}
    with Service(tmp_path_factory.mktemp("keyed"), **keys) as running:
        yield running
    assert not running.faults


@pytest.fixture(scope="session")
def model(service):
    """The id of a model of harness.tables.CSV in `service`, named `shared`. Do not delete it."""
    return service.fit(name="shared")


@pytest.fixture
def start_service(tmp_path):
    """Start services that stop with the test. Takes the arguments of `Service`."""
    numbers = count()
    with ExitStack() as stack:

        def start(*command, wait=True, **options):
            started = Service(tmp_path / f"service{next(numbers)}", *command, **options)
            stack.callback(started.stop)
            return started.start(wait)

        yield start


@pytest.fixture(scope="session")
def system_program():
    """Find a program on PATH. Without it the test is skipped, but in CI it fails."""

    def find(name):
        if path := shutil.which(name):
            return path
        return (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")

    return find
