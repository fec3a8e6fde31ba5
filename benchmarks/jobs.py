"""Timing a default fit as users meet it: in a job's process, through a real worker."""

import time

import numpy as np

from core.inference.problem import Floats, Matrix
from tests.harness.service import Service
from tests.harness.tables import as_npy


def fit_seconds(service: Service, matrix: Matrix, labels: Floats, runs: int) -> float:
    """The best of so many jobs, each sent to an idle service."""
    data, files, times = as_npy(np.asarray(matrix, np.float32)), {"labels": as_npy(labels)}, []
    for _ in range(runs):
        time.sleep(0.3)
        times.append(service.get(f"/models/{service.fit(data, files=files)}")["fit_seconds"])
    return float(min(times))
