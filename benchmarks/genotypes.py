"""Whole jobs on simulated cohorts, through a real service. Needs msprime and plink2.

python -m benchmarks.genotypes FOLDER [PART ...]

FOLDER keeps the cohorts between runs: 3 GB, and 14 GB more for `large` and `passes`.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from benchmarks import passes
from benchmarks.cohorts import (
    Cohort,
    Trait,
    coalescent,
    resampled,
    sheet,
    trait,
    two_populations,
    with_gaps,
)
from benchmarks.tables import show
from slabserve import Client, Job, Model
from tests.harness.service import Service
from worker.watch import own_memory

GAPS = 0.005
OWN_BYTES = 4 * 10**9  # the jobs' memory limit, which the largest file passes threefold
SCANS = ([], ["no-firth"])  # plink2's time is that of the quickest
ADJUSTED_SCANS = (["cc-residualize"], ["cc-residualize", "no-firth"])

Rows = Iterator[list[Any]]


class Bench:
    """A service, with the peak memory of any of its processes since the last job began."""

    def __init__(self, service: Service, client: Client) -> None:
        self.service, self.client = service, client
        self.resident = self.own = 0

    def watch(self, done: threading.Event) -> None:
        while not done.wait(0.1):
            with suppress(psutil.NoSuchProcess):
                for process in self.service.family():
                    self.resident = max(self.resident, process.memory_info().rss)
                    self.own = max(self.own, own_memory(process))

    def submit(self, given: Trait, **data: Any) -> Job:
        return self.client.submit(labels=given.labels, covariates=given.covariates, **data)

    def timed(self, given: Trait, **data: Any) -> tuple[float, Model, Job]:
        self.resident = self.own = 0
        started = time.perf_counter()
        model = self.client.wait(job := self.submit(given, **data))
        return time.perf_counter() - started, model, job

    def sets(self, model: Model, given: Trait) -> list[tuple[bool, int]]:
        """For each 95% set of variants, whether it holds a cause, and its size."""
        causes = {f"rs{j}" for j in given.causes}
        found = (it.features for it in self.client.select(model).credible_sets)
        return [(not causes.isdisjoint(it), len(it)) for it in found if it[0].startswith("rs")]


@contextmanager
def running(base: Cohort, workers: int = 1, one_core: bool = False) -> Iterator[Bench]:
    """After a first job for each worker, by which the kernels are compiled and loaded."""
    pinned = ["taskset", "-c", str(min(os.sched_getaffinity(0)))] * one_core
    settings = {"allowed_paths": base.stem.parent, "job_memory_bytes": OWN_BYTES}
    with ExitStack() as stack:
        home = stack.enter_context(tempfile.TemporaryDirectory())
        program = [*pinned, sys.executable, "-m", "slabserve"]
        service = stack.enter_context(Service(home, program=program, workers=workers, **settings))
        bench = Bench(service, stack.enter_context(Client(service.url, api_key="")))
        for job in [bench.submit(trait(base, 0), data_path=base.files) for _ in range(workers)]:
            bench.client.wait(job)
        done = threading.Event()
        threading.Thread(target=bench.watch, args=(done,)).start()
        stack.callback(done.set)
        yield bench


def plink2(cohort: Cohort, *flags: Any) -> float:
    out, threads = cohort.stem.with_name("plink2"), len(os.sched_getaffinity(0))
    command = ["plink2", "--bfile", cohort.stem, "--out", out, "--threads", threads, *flags]
    started = time.perf_counter()
    subprocess.run(list(map(str, command)), check=True, capture_output=True)
    return time.perf_counter() - started


def scan(base: Cohort) -> Rows:
    """From upload to finished job. The two take turns, each trait with a fresh upload."""
    gappy = with_gaps(base.stem.with_name("gaps"), base, GAPS)
    cases = [("Complete calls", base, 0, 5), (f"{GAPS:.1%} missing", gappy, 0, 3)]
    with running(base) as bench:
        for title, cohort, covariates, traits in [*cases, ("Ten covariates", base, 10, 3)]:
            ours, theirs, peak = [], [], 0
            for given in (trait(base, seed, covariates=covariates) for seed in range(traits)):
                ours.append(bench.timed(given, data=cohort.files)[0])
                peak = max(peak, bench.resident)
                flags = ["--pheno", given.labels, "--glm", "allow-no-covars", "hide-covar"]
                covar = ["--covar", given.covariates] * bool(covariates)
                manners = ADJUSTED_SCANS if covariates else SCANS
                theirs.append(min(plink2(cohort, *covar, *flags, *it) for it in manners))
            ratios = np.divide(ours, theirs)
            medians = (f"{statistics.median(it):.2f}" for it in (ours, theirs, ratios))
            yield [title, traits, *medians, f"{ratios.max():.2f}", round(peak / 1e6)]


def sets(base: Cohort, traits: int = 60) -> Rows:
    gappy = with_gaps(base.stem.with_name("gaps"), base, GAPS)
    with running(base) as bench:
        for title, cohort in (("Complete calls", base), (f"{GAPS:.1%} missing", gappy)):
            found, causes, settled, data = [], 0, 0, {"data_path": cohort.files}
            for given in (trait(base, seed) for seed in range(100, 100 + traits)):
                _, model, job = bench.timed(given, **data)
                found += bench.sets(model, given)
                causes, settled = causes + len(given.causes), settled + model.converged
                data = {"dataset": job.dataset}
            held, sizes = np.array(found).T
            yield [title, traits, settled, causes, len(held), held.mean(), int(np.median(sizes))]


def structure(base: Cohort, traits: int = 10) -> Rows:
    """No variant is a cause, but the risk is 20% in one population and 50% in the other."""
    cohort = two_populations(base.stem.with_name("two"), 2000, 5000, fst=0.05)
    plink2(cohort, "--pca", 4)
    risks, path = np.repeat([0.2, 0.5], cohort.people // 2)[:, None], base.stem.with_name("two.y")
    with running(base) as bench:
        for title, components in (("None", None), ("Four", path.with_name("plink2.eigenvec"))):
            counts = []
            for random in map(np.random.default_rng, range(traits)):
                labels = sheet(path, ["trait"], 1 + random.binomial(1, risks))
                model = bench.client.fit(cohort.files, labels, covariates=components)
                chosen = bench.client.select(model).features
                counts.append(sum(it.chromosome is not None for it in chosen))
            yield [title, traits, np.count_nonzero(counts), sum(counts)]


def growth(base: Cohort, traits: int = 3) -> Rows:
    """The mean time of first jobs on named files."""
    cohorts = [
        base,
        resampled(base.stem.with_name("tall"), base, 10 * base.people, base.variants),
        resampled(base.stem.with_name("wide"), base, base.people, 10 * base.variants),
    ]
    with running(base) as bench:
        means = []
        for cohort in cohorts:
            cohort.bed.max()  # into the page cache
            given = [trait(cohort, seed) for seed in range(traits)]
            means.append(np.mean([bench.timed(it, data_path=cohort.files)[0] for it in given]))
            yield [_shape(cohort), f"{means[-1]:.1f}", f"{means[-1] / means[0]:.1f}"]


def workers(base: Cohort, traits: int = 8) -> Rows:
    given = [trait(base, seed) for seed in range(traits)]
    for count, one_core in ((1, True), (1, False), (2, False)):
        with running(base, count, one_core) as bench:
            dataset = bench.timed(given[0], data_path=base.files)[2].dataset
            started = time.perf_counter()
            for job in [bench.submit(it, dataset=dataset) for it in given]:
                bench.client.wait(job)
            rate = 60 * traits / (time.perf_counter() - started)
        yield [count, 1 if one_core else len(os.sched_getaffinity(0)), f"{rate:.0f}"]


def formats(base: Cohort) -> Rows:
    """The first tenth of the variants, as plink2 exports them, against the same numbers as npy."""
    count = base.variants // 10
    part = Cohort(base.stem.with_name("part"), base.people, count).write([base.bed[:count]])
    given, out = trait(part, 0), base.stem.with_name("plink2")
    np.save(out.with_suffix(".npy"), part.counts(np.arange(count)).T.astype(np.float32))
    out.with_suffix(".alleles").write_text("".join(f"rs{j} G\n" for j in range(count)))
    forms = {"npy": [out.with_suffix(".npy")], "bed": part.files}
    for endings, flags in (
        ("pgen pvar psam", "--make-pgen"),
        ("vcf.gz", "--export vcf bgz id-paste=iid"),
        ("traw", "--export A-transpose"),
        ("raw", "--export A"),
    ):
        counted = ["--export-allele", out.with_suffix(".alleles")] * endings.endswith("raw")
        plink2(part, *flags.split(), *counted)
        forms[endings.split()[0]] = [out.with_suffix(f".{it}") for it in endings.split()]
    with running(base) as bench:
        found = []
        for title, files in forms.items():
            first, model, job = bench.timed(given, data_path=files, match="position")
            own, again = bench.own, bench.timed(given, dataset=job.dataset, match="position")[0]
            features = bench.client.features(model, sort="index")
            found.append(np.array([it.inclusion_probability for it in features]))
            gap = np.abs(found[-1] - found[0]).max()
            yield [title, f"{first:.1f}", f"{again:.1f}", round(own / 1e6), f"{gap:.1g}"]


def large(base: Cohort) -> Rows:
    cohort = _largest(base)
    given = trait(cohort, 0, covariates=10)
    cohort.bed.max()  # into the page cache
    with running(base) as bench:
        seconds, model, _ = bench.timed(given, data_path=cohort.files)
        peaks = [round(it / 1e6) for it in (bench.own, bench.resident)]
        held = [it for it, _ in bench.sets(model, given)]
        yield [_shape(cohort), round(seconds), *peaks, f"{sum(held)} of {len(held)}"]


def passes_on_paper(base: Cohort) -> Rows:
    """A call costs more among more people, whose vectors leave the cache: so it is timed there."""
    cohort, people, variants = _largest(base), 500_000, 800_000
    strip = resampled(base.stem.with_name("strip"), base, people, 10_000)
    counted, tall = (passes.counted(it, trait(it, 0, covariates=10)) for it in (cohort, strip))
    for kind, (count, seconds) in counted.items():
        each = tall[kind][1] / tall[kind][0] * variants / strip.variants
        yield [kind, f"{count:.1f}", f"{seconds / count:.1f}", round(each), round(each * count)]


def _largest(base: Cohort) -> Cohort:
    return resampled(base.stem.with_name("large"), base, 100_000, 500_000)


def _shape(cohort: Cohort) -> str:
    return f"{cohort.people:,} x {cohort.variants:,}"


PARTS = {
    "scan": (scan, "Data|Traits|Seconds|plink2|Median ratio|Worst ratio|Peak MB"),
    "sets": (sets, "Data|Traits|Converged|Causes|Sets|Hold a cause|Median size"),
    "structure": (structure, "Components|Traits|With a false variant|False variants"),
    "growth": (growth, "Shape|Seconds|Against the first"),
    "workers": (workers, "Workers|Cores|Traits a minute"),
    "formats": (formats, "Format|First job, s|Second job, s|Own MB|Difference from npy"),
    "large": (large, "Shape|Seconds|Own MB|With mapped pages|Sets that hold a cause"),
    "passes": (passes_on_paper, "Pass|Count|Core seconds each|At 500,000 x 800,000|In all"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; by default all")
    args = parser.parse_args()
    if unknown := set(args.parts) - PARTS.keys():
        parser.error(f"there is no part {unknown.pop()}")
    args.folder.mkdir(parents=True, exist_ok=True)
    base = coalescent(args.folder.resolve() / "base", 10_000, 50_000)
    for name in args.parts or PARTS:
        part, header = PARTS[name]
        show(name, header.split("|"), part(base))


if __name__ == "__main__":
    main()
