"""Simulated cohorts as PLINK 1 sets, and traits with known causes. Needs msprime."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import msprime
import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from core.inference.calls import MAGIC, packed

CODES = np.array([3, 2, 0], np.uint8)  # by count
SEGMENT = 2500  # variants in linkage with each other: about 1.1 Mb
RAREST = 0.01
CASES = 0.1
COUNTS = np.array([2, np.nan, 1, 0])[np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3]


@dataclass(frozen=True)
class Cohort:
    stem: Path
    people: int  # a multiple of 4
    variants: int  # a multiple of SEGMENT

    @property
    def files(self) -> list[Path]:
        return [self.stem.with_suffix(it) for it in (".bed", ".bim", ".fam")]

    @property
    def bed(self) -> np.ndarray:
        return np.memmap(
            self.files[0], np.uint8, "r", len(MAGIC), (self.variants, self.people // 4)
        )

    def counts(self, variants: np.ndarray) -> np.ndarray:
        return COUNTS[self.bed[variants]].reshape(len(variants), -1)

    def write(self, segments: Iterable[bytes | np.ndarray]) -> "Cohort":
        """Unless it is there already."""
        bed, bim, fam = self.files
        if not fam.exists():
            with bed.open("wb") as file:
                file.write(MAGIC)
                file.writelines(segments)
            places = ((j, 1 + 20 * j // self.variants) for j in range(self.variants))
            bim.write_text("".join(f"{at}\trs{j}\t0\t{440 * j + 1}\tG\tA\n" for j, at in places))
            fam.write_text("".join(f"p{i} p{i} 0 0 0 -9\n" for i in range(self.people)))
        return self


def coalescent(stem: Path, people: int, variants: int) -> Cohort:
    """Independent segments from one population of 10,000, with human rates."""

    def segment(seed: int) -> bytes:
        trees = msprime.sim_ancestry(
            people,
            population_size=10_000,
            sequence_length=1.4e6,
            recombination_rate=1e-8,
            random_seed=seed,
        )
        trees = msprime.sim_mutations(trees, 1.25e-8, model="binary", random_seed=seed)
        rows = []
        for site in trees.variants(copy=False):
            counts = site.genotypes[::2] + site.genotypes[1::2]
            if RAREST <= counts.mean() / 2 <= 1 - RAREST:
                rows.append(packed(CODES[counts]))
            if len(rows) == SEGMENT:
                return np.array(rows).tobytes()
        raise RuntimeError("The segment has too few common variants.")

    return Cohort(stem, people, variants).write(map(segment, range(1, variants // SEGMENT + 1)))


def resampled(stem: Path, base: Cohort, people: int, variants: int) -> Cohort:
    """Each segment is one of the base's, with people drawn afresh, so linkage stays as it was."""
    random, bed = np.random.default_rng(0), base.bed

    def segment(first: int) -> np.ndarray:
        drawn = random.integers(0, base.people // 4, people // 4)
        return np.take(bed[first % base.variants :][:SEGMENT], drawn, axis=1)

    return Cohort(stem, people, variants).write(map(segment, range(0, variants, SEGMENT)))


def two_populations(stem: Path, people: int, variants: int, fst: float) -> Cohort:
    """The first half of the people and the second, without linkage (Balding and Nichols 1995)."""
    random, firmness = np.random.default_rng(0), (1 - fst) / fst

    def variant(common: float) -> np.ndarray:
        own = random.beta(firmness * common, firmness * (1 - common), 2)
        return packed(CODES[random.binomial(2, own.repeat(people // 2))])

    return Cohort(stem, people, variants).write(map(variant, random.uniform(0.1, 0.9, variants)))


def with_gaps(stem: Path, base: Cohort, share: float) -> Cohort:
    """The base, with about this share of its calls missing at random."""
    random = np.random.default_rng(0)

    def segment(first: int) -> np.ndarray:
        held = np.array(base.bed[first : first + SEGMENT]).ravel()
        at = random.integers(0, held.size, int(4 * share * held.size))
        shifts = 2 * random.integers(0, 4, len(at), np.uint8)
        held[at] = held[at] & ~(np.uint8(3) << shifts) | np.uint8(1) << shifts
        return held

    segments = map(segment, range(0, base.variants, SEGMENT))
    return Cohort(stem, base.people, base.variants).write(segments)


@dataclass(frozen=True)
class Trait:
    causes: np.ndarray
    labels: Path
    covariates: Path | None


def trait(cohort: Cohort, seed: int, causes: int = 12, covariates: int = 0) -> Trait:
    """Each cause moves the log odds by 0.15 to 0.3 for one standard deviation of its count."""
    random = np.random.default_rng(seed)
    chosen = np.sort(random.choice(cohort.variants, causes, replace=False))
    counts = cohort.counts(chosen)
    effects = random.uniform(0.15, 0.3, causes) * random.choice([-1, 1], causes)
    others = random.normal(size=(cohort.people, covariates)).round(4)
    odds = (effects / counts.std(axis=1)) @ counts + others @ random.normal(0, 0.15, covariates)
    odds += brentq(lambda level: expit(odds + level).mean() - CASES, -100, 100)
    is_case = random.random(cohort.people) < expit(odds)

    stem = cohort.stem.with_name(f"{cohort.stem.name}-{seed}-{covariates}")
    names = [f"PC{k + 1}" for k in range(covariates)]
    return Trait(
        chosen,
        sheet(stem.with_suffix(".pheno"), ["trait"], 1 + is_case[:, None]),
        sheet(stem.with_suffix(".covar"), names, others) if covariates else None,
    )


def sheet(path: Path, names: list[str], rows: np.ndarray) -> Path:
    lines = [["FID", "IID", *names]]
    lines += [[f"p{i}", f"p{i}", *map(str, row)] for i, row in enumerate(rows.tolist())]
    path.write_text("".join("\t".join(line) + "\n" for line in lines))
    return path
