"""Loaded into the service under test: a job waits to open its table while a gate file exists.

So a test can catch a real job in the middle of its work, however fast or busy the machine is.
"""

import os
import sys
import time
from pathlib import Path

GATE = Path(os.environ["TEST_GATE"])


def wait_at_gate(event, arguments):
    if event == "open" and "RQ_JOB_ID" in os.environ and str(arguments[0]).endswith("/data"):
        while GATE.exists():
            time.sleep(0.02)


sys.addaudithook(wait_at_gate)
