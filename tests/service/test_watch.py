"""The moment between a job's end and its process's, which is too short to meet in a service."""

import os
from types import SimpleNamespace

import pytest

from core.runtime.settings import Settings
from worker.watch import SUPERSEDED, Watch


@pytest.mark.parametrize(("is_leaving", "verdict"), [(True, None), (False, SUPERSEDED)])
def test_a_process_whose_job_is_over_is_stopped_only_if_it_stays(is_leaving, verdict):
    reader, writer = os.pipe()
    with os.fdopen(reader, "rb"), os.fdopen(writer, "wb") as line:

        def is_current(*_):
            if is_leaving:
                line.close()
            return False

        work = SimpleNamespace(
            settings=Settings(),
            store=SimpleNamespace(
                attempts=SimpleNamespace(is_current=is_current, renew=is_current)
            ),
            attempt=None,
            progress=SimpleNamespace(value=0.0),
        )
        assert Watch(work, os.getpid()).until_exit(reader, lambda: None) is verdict
