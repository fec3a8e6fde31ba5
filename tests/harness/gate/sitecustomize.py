"""Loaded into the service under test: a job waits to open its table while a gate file exists.

So a test can catch a real job in the middle of its work, however fast or busy the machine is.
"""

import os
import sys
import time
from pathlib import Path

GATE = Path(os.environ["TEST_GATE"])
gates = [GATE]  # a second one counts from when the job has made a temporary file


def wait_at_gate(event, arguments):
    if event == "tempfile.mkstemp" and "RQ_JOB_ID" in os.environ:
        gates.append(GATE.with_suffix(".unpacking"))
    if event == "open" and "RQ_JOB_ID" in os.environ and str(arguments[0]).endswith("/data"):
        while any(gate.exists() for gate in gates):
            time.sleep(0.02)


sys.addaudithook(wait_at_gate)
