"""What a fit finds where subjects have several rows, with and without comparing those rows."""

import argparse
import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit

from benchmarks.misfits import MOST_COLUMNS, planted
from benchmarks.problems import standardised
from benchmarks.real import real_sets
from benchmarks.tables import Rows, show
from core.inference.fit import fit
from core.inference.options import FitOptions
from core.inference.posterior.intervals import intervals
from core.inference.problem import Floats, Indices, Problem

Random = np.random.Generator
SHARES = np.tile([1.0, 0.5, 0.0], 30)  # of each simulated column's variance, between subjects


class Panel(NamedTuple):
    matrix: Floats
    log_odds: Floats
    subjects: Indices
    causes: Indices


class Setting(NamedTuple):
    sizes: tuple[int, ...]
    spread: float  # of the subjects' own log odds
    effect: float  # of the second and third columns; the first has 1
    base: float = 0.0
    drift: float = 0.0  # the correlation of a row's columns and noise with the row before
    slopes: float = 0.0  # the spread of subjects' own effects, in three columns
    is_measure: bool = False  # the second column acts only through its subject's true level


SETTINGS = {
    "60 x 40": Setting((40,) * 60, 1.0, 0.4),
    "10 x 400": Setting((400,) * 10, 1.0, 0.25),
    "400 x 2": Setting((2,) * 400, 2.5, 0.7),
    "50 of 2 to 300 rows": Setting(tuple(np.geomspace(2, 300, 50).astype(int)), 1.0, 0.35),
    "150 x 30, 6% cases": Setting((30,) * 150, 1.5, 0.4, base=-4.0),
    "60 x 40, drifting": Setting((40,) * 60, 1.0, 0.4, drift=0.8),
    "60 x 40, own slopes": Setting((40,) * 60, 1.0, 0.4, slopes=0.7),
    "200 x 8, a noisy measure": Setting((8,) * 200, 2.0, 0.5, is_measure=True),
}


def simulated(setting: Setting, random: Random, copies: int = 1, width: int = 90) -> Panel:
    subjects = np.repeat(np.arange(copies * len(setting.sizes)), setting.sizes * copies)
    own = random.normal(size=(subjects[-1] + 1, width + 4))[subjects]
    fresh = random.normal(size=(len(subjects), width + 1))
    fresh = lfilter([(1 - setting.drift**2) ** 0.5], [1, -setting.drift], fresh, axis=0)
    shares = SHARES[:width]
    matrix = own[:, :width] * shares**0.5 + fresh[:, :width] * (1 - shares) ** 0.5
    second = 1.4 * own[:, 1] if setting.is_measure else setting.effect * matrix[:, 1]
    log_odds = setting.base + matrix[:, 0] + second + setting.effect * matrix[:, 2]
    log_odds += setting.spread * own[:, -1] + 2 * setting.drift * fresh[:, -1]
    log_odds += setting.slopes * np.vecdot(matrix[:, 2:9:3], own[:, -4:-1])
    return Panel(matrix, log_odds, subjects, np.arange(3))


def cut_into_subjects(matrix: Floats, random: Random) -> Indices:
    """Forty, each of rows that lie near each other in some direction."""
    return np.argsort(np.argsort(matrix @ random.normal(size=matrix.shape[1]))) * 40 // len(matrix)


def on_real_columns(matrix: Floats, random: Random) -> Panel:
    subjects, causes = cut_into_subjects(matrix, random), planted(matrix, random)[0]
    size = min(25 / len(matrix) ** 0.5, 1.2)
    log_odds = matrix[:, causes] @ [size, -size] + 1.5 * random.normal(size=40)[subjects]
    return Panel(matrix, log_odds, subjects, causes)


def population_effects(setting: Setting) -> Floats:
    """Of the three causes, by a regression on very many subjects."""
    panel = simulated(setting, np.random.default_rng(0), 10**6 // sum(setting.sizes), 9)
    columns, theta = np.c_[np.ones(len(panel.matrix)), panel.matrix[:, :3]], np.zeros(4)
    for _ in range(12):
        chances = expit(columns @ theta)
        curvature = (columns.T * chances * (1 - chances)) @ columns
        theta += np.linalg.solve(curvature, (expit(panel.log_odds) - chances) @ columns)
    return theta[1:]


def outcomes(panel: Panel, random: Random, truth: Floats | None) -> list[int]:
    """Causes and others past 0.5, in each of three ways; then the last one's intervals of sure
    causes, and how many hold the truth.
    """
    labels, counts = (random.random(len(panel.matrix)) < expit(panel.log_odds)) * 1.0, []
    for subjects, within in ((None, "never"), (panel.subjects, "never"), (panel.subjects, "also")):
        options = FitOptions(within_subjects=within, predictor="posterior")
        problem = Problem(panel.matrix, labels, subjects=subjects)
        posterior = fit(problem, options, threads=os.cpu_count() or 1)
        is_found = posterior.inclusion > 0.5
        counts += [found := int(is_found[panel.causes].sum()), int(is_found.sum()) - found]
    if truth is None:
        return [*counts, 0, 0]
    low, high = intervals(posterior, panel.causes, 0.95)
    is_sure = posterior.inclusion[panel.causes] > 0.95
    return [*counts, int(is_sure.sum()), int((is_sure & (low < truth) & (truth < high)).sum())]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="folder of the real data sets")
    parser.add_argument("--sets", type=int, default=40, help="data sets of each design")
    args = parser.parse_args()

    def randoms() -> Iterator[Random]:
        return (np.random.default_rng([1, seed]) for seed in range(args.sets))

    def row(name: str, causes: int, results: list[list[int]]) -> list[object]:
        *counts, sure, held = np.sum(results, axis=0).tolist()
        ways = [f"{found}, {false}" for found, false in zip(counts[::2], counts[1::2], strict=True)]
        return [name, causes * args.sets, *ways, f"{held / sure:.2f}" if sure else ""]

    def rows() -> Rows:
        for name, problem in real_sets(args.data) if args.data else ():
            if problem.matrix.shape[1] <= MOST_COLUMNS:
                matrix = standardised(problem.matrix)
                yield row(
                    name, 2, [outcomes(on_real_columns(matrix, it), it, None) for it in randoms()]
                )
        for name, setting in SETTINGS.items():
            truth = population_effects(setting)
            yield row(name, 3, [outcomes(simulated(setting, it), it, truth) for it in randoms()])

    header = ["Design", "Causes", "No `subject`", "`within_subjects=never`", "Default", "Coverage"]
    show("Causes found, and false findings", header, rows())


if __name__ == "__main__":
    main()
