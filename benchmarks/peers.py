"""Times other packages for `benchmarks.speed`, in an environment of their own.

Run as a script: it reads an npz of X and y, and prints one line of JSON for each fit, in
both precisions and on one thread and all. Further arguments choose among the packages.
"""

import itertools
import json
import os
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

Fit = Callable[[], tuple[Any, float]]


def adelie_path(matrix: Any, labels: Any, threads: int) -> Fit:
    """One default path. It makes no choice of penalty, so accuracy is read at the universal one."""
    import adelie

    matrix = np.asfortranarray(matrix)
    penalty = universal_penalty(matrix)

    def run() -> tuple[Any, float]:
        state = adelie.grpnet(
            matrix,
            adelie.glm.binomial(labels, dtype=labels.dtype.type),
            n_threads=threads,
            progress_bar=False,
        )
        at = int(np.abs(np.log(state.lmdas / penalty)).argmin())
        return state.betas[at].toarray().ravel(), float(state.intercepts[at])

    return run


def skglm_fit(matrix: Any, labels: Any, threads: int) -> Fit:
    from skglm import SparseLogisticRegression

    matrix, model = (
        np.asfortranarray(matrix),
        SparseLogisticRegression(alpha=universal_penalty(matrix)),
    )

    def run() -> tuple[Any, float]:
        model.fit(matrix, labels)
        return model.coef_.ravel(), float(np.ravel(model.intercept_)[0])

    return run


def abess_fit(matrix: Any, labels: Any, threads: int) -> Fit:
    from abess import LogisticRegression

    def run() -> tuple[Any, float]:
        model = LogisticRegression(thread=threads).fit(matrix, labels)
        return model.coef_, float(model.intercept_)

    return run


def universal_penalty(matrix: Any) -> float:
    """The size of the largest score that pure noise would give."""
    n, p = matrix.shape
    return float(0.5 * matrix.std() * np.sqrt(2 * np.log(p) / n))


PEERS = {"adelie, one path": adelie_path, "skglm, one penalty": skglm_fit, "abess": abess_fit}


def main() -> None:
    from threadpoolctl import threadpool_limits

    with np.load(sys.argv[1]) as file:
        matrices, labels = file["X"], file["y"]
    noise = np.random.default_rng(0).normal(size=(200, 300))  # to warm each package up
    for name in sys.argv[2:] or PEERS:
        for kind, threads in itertools.product(("float32", "float64"), {1, os.cpu_count() or 1}):
            prepare = PEERS[name]
            prepare(noise.astype(kind), (noise[:, 0] > noise[:, 1]).astype(kind), 1)()
            for index, data in enumerate(zip(matrices, labels, strict=True)):
                run, times = prepare(*(each.astype(kind) for each in data), threads), []
                while len(times) < 3 and sum(times) < 3:
                    with threadpool_limits(threads):
                        started = time.perf_counter()
                        mean, intercept = run()
                        times.append(time.perf_counter() - started)
                result = {"name": name, "setting": f"{kind}, {threads}", "index": index}
                result |= {"seconds": min(times), "mean": mean.tolist(), "intercept": intercept}
                print(json.dumps(result))
                if min(times) > 10:
                    break


if __name__ == "__main__":
    main()
