"""Time and memory from a cohort's size. The constants come from scripts/benchmark.py."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from waldmap.analysis.hypotheses import Tested
from waldmap.analysis.study import Study
from waldmap.base.machine import slowness
from waldmap.base.prose import counted
from waldmap.config.settings import Inference
from waldmap.inference.batches import CACHED_ROWS, seconds_per_pattern, sums_per_draw

if TYPE_CHECKING:
    from waldmap.cohort.patterns.lesions import Lesions

# A cluster's node may be several times slower than the machine that was measured.
_TIME_MARGIN = 5
_BASE_MINUTES = 10
_BASE_MB = 550  # enough to compile the kernels
# Permutations are cut into jobs of about this many core-seconds: what an interruption can lose.
_JOB_SECONDS = 1200
_LONG_SECONDS = 300
_USEFUL_CORES = 4  # for the steps that read and write files

# Each is in proportion to one step's time, which the benchmark gives beside its forecast.
_FIT = 1.0  # times `seconds_per_pattern`
_NULL_FIT = 0.6  # of a fit
_DETECTABLE = 3000  # fits, for one tested term's map
_PRODUCT = 4e-11  # core-seconds per multiply-add of a score permutation
_READING = 2.4e-9  # core-seconds per voxel of an image
_MAPS, _REPORT = 2.6e-7, 5.2e-7  # core-seconds per term and voxel of the grid
_PLANNING = 3e-4  # seconds per subject, in `plan` and again in `design`
_STARTING = 3.2  # seconds of Snakemake and Python, between the steps


@dataclass(frozen=True)
class Size:
    subjects: int
    columns: int
    terms: int
    grid_voxels: int
    voxels: int
    patterns: int
    statistic: str = "tstar"
    tfce: bool = True
    passes: float = 1  # of the fit, with its probabilities
    products: float = 0  # per pattern and draw of the score, for the average test
    regions: int = 0
    distinct_rows: int = 0

    @classmethod
    def of(cls, study: Study, lesions: "Lesions") -> "Size":
        design, tfce = np.array(study.design), "tfce" in study.drawn.corrections
        passing = _passing(lesions.bits) if not tfce and study.model.people is None else 1
        products = [_products(design, test, passing) for test in study.tested.values()]
        return cls(
            *(len(study.subjects), len(study.columns), len(study.terms)),
            *(math.prod(lesions.grid.shape), len(lesions.voxels), len(lesions.bits)),
            statistic="score" if len(study.scored) == len(products) else "tstar",
            tfce=tfce,
            passes=1 + bool(study.predictions),
            products=sum(products) / max(len(products), 1),
            regions=len(lesions.region_sizes),
            distinct_rows=_distinct_rows(design),
        )

    def fit_seconds(self) -> float:
        """One pass over the patterns, on one core."""
        rows = self.distinct_rows or self.subjects
        return _FIT * self.patterns * seconds_per_pattern(rows, self.columns)

    def permutation_seconds(self) -> float:
        spatial = 5e-4 + self.voxels * (1e-8 + 1.3e-7 * self.tfce)
        if self.statistic == "score":
            return spatial + self.patterns * (self.products + 500) * _PRODUCT
        return spatial + self.fit_seconds()

    def permutation_ranges(self, permutations: int, shards: int) -> list[range]:
        affordable = max(_JOB_SECONDS / self.permutation_seconds(), 10)
        sizes = [digit * 10**power for power in range(1, 4) for digit in (1, 2, 5)]
        size = min(max(s for s in sizes if s <= affordable), math.ceil(permutations / shards))
        starts = range(0, permutations, max(size, 1))
        return [range(start, min(start + size, permutations)) for start in starts]

    def mem_mb(self, step: str, threads: int, shards: int = 1) -> int:
        bits = self.patterns * math.ceil(self.subjects / 64) * 8
        estimates = self.patterns * self.terms * 32
        workspace = self.subjects * (2048 + 4 * self.columns**2) * threads
        tables = min(1000 * self.subjects * (6 + self.columns), 4e8)  # of a batch of scores
        per_thread = self.patterns * 200 + self.voxels * 70
        maps = 2 * estimates + self.voxels * 200 + bits + 2 * workspace / threads
        needed = {
            "read": self.grid_voxels * (16 + 16 * threads),
            "patterns": 1.5 * bits + self.grid_voxels * (48 + 16 * threads),
            "fit": (1.5 * bits + 3 * estimates) / shards + workspace,
            "score": (1.5 * bits + 24 * self.patterns * self.columns) / shards + workspace + tables,
            "permute": bits + workspace + (per_thread + tables) * threads,
            "design": self.voxels * 150 + self.grid_voxels * 52,
            "regions": self.voxels * 20 + self.grid_voxels * 16 + workspace + tables * threads,
            "maps": maps + self.grid_voxels * (40 + 12 * threads),
            "report": self.grid_voxels * (100 + 20 * self.terms + 20 * threads),
        }
        return _BASE_MB + math.ceil(1.2 * needed[step] / 1e6)

    def minutes(self, step: str, threads: int, passes: float = 1) -> int:
        return _BASE_MINUTES + math.ceil(_TIME_MARGIN * self.seconds(step, threads, passes) / 60)

    def seconds(self, step: str, threads: int, passes: float = 1) -> float:
        """``passes`` counts a step's fits of all the patterns, its permutations or tested terms."""
        fit, grid, few = self.fit_seconds(), self.grid_voxels, min(threads, _USEFUL_CORES)
        of_regions = replace(self, patterns=self.regions, voxels=0).permutation_seconds()
        image, power = _READING * (1e6 + grid), _DETECTABLE * fit / max(self.patterns, 1)
        return {
            "plan": 0.2 + self.subjects * _PLANNING,
            "read": min(self.subjects, 4000) * image,
            "patterns": 0.2 + self.subjects * image / few,
            "design": 0.2 + self.subjects * _PLANNING,
            "fit": 0.3 + (passes + self.passes - 1) * fit / threads,
            "score": 0.3 + passes * _NULL_FIT * fit / threads,
            "permute": 0.3 + passes * self.permutation_seconds() / threads,
            "regions": 0.3 + passes * (of_regions + 2e-6 * self.subjects),
            "maps": self.terms * _MAPS * (grid + 3.5 * self.voxels) / few + passes * power,
            "report": self.terms * _REPORT * (7e5 + grid) / few,
        }[step]

    def steps(self, tested: int, inference: Inference, cores: int) -> dict[str, float]:
        """The seconds of each step of a first run. `patterns` stands for all of the reading."""
        draws = tested * inference.permutations
        passes = dict.fromkeys(("plan", "patterns", "design", "report"), 1) | {
            "maps": max(tested, 1),
            "fit": 1 + inference.bootstrap,
            "score": tested * (self.statistic == "score"),
            "permute": draws,
            "regions": (1 + draws) * bool(self.regions),
        }
        found = {step: self.seconds(step, cores, count) for step, count in passes.items() if count}
        return found | {"between the steps": _STARTING}

    def forecast(self, tested: int, inference: Inference, cores: int) -> str:
        """What a first run will cost on this machine, in a sentence."""
        # A shared machine's speed changes by the second, so a longer run gets a longer probe.
        factor = slowness(min(sum(self.steps(tested, inference, cores).values()) / 200, 1))

        def total(size: Size, cores: int) -> float:
            return factor * sum(size.steps(tested, inference, cores).values())

        permutations, bootstrap = inference.permutations, inference.bootstrap
        parts = [f"{self.patterns:,} patterns"]
        if bootstrap:
            parts.append(f"{bootstrap:,} bootstrap samples")
        if permutations and tested:
            parts.append(f"{permutations:,} permutations of {counted(tested, 'term')}")
        seconds, quick = total(self, cores), total(replace(self, statistic="score"), cores)
        shared = f", or {_duration(seconds)} on {cores}" * (cores > 1)
        text = (
            f"Fitting {', '.join(parts)}: roughly {_duration(total(self, 1))} on one core{shared}, "
            "from the files to the report."
        )
        if seconds > max(_LONG_SECONDS, 2 * quick):
            text += f" With `inference.statistic: score`, roughly {_duration(quick)}."
        return text


def _products(design: np.ndarray, test: Tested, passing: float) -> float:
    """Subjects who are alike in the null model's columns share most of the score's sums."""
    k, changing = len(test.rows), np.flatnonzero(np.any(test.rows, axis=0))
    if test.drawn and test.adjusts:
        changing = np.array(test.drawn.columns)
    q = len(changing) if test.adjusts else k
    distinct = _distinct_rows(np.delete(design, changing, 1)) if len(changing) == q else len(design)
    n, p = design.shape
    exact = q * n + distinct * (sums_per_draw(p - q, k, q) - q)
    link = distinct * (60 + p * p)  # which the draws of a batch share
    found = min(exact + link / 32, (q + 0.3) * n + passing * exact + link / 150)
    return found * (1 if n < CACHED_ROWS else 1.8)


def _passing(bits: np.ndarray) -> float:
    """The share of scores that screening leaves, which is small where neighbours are alike."""
    some = np.linspace(0, len(bits) - 1, 500).astype(int)
    one, other = bits[some], bits[some - 1]
    return float(0.6 * np.bitwise_count(one ^ other).sum() / np.bitwise_count(one | other).sum())


def _distinct_rows(matrix: np.ndarray) -> int:
    return len({row.tobytes() for row in matrix})


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{math.ceil(seconds)} s"
    minutes = f"{seconds / 60:.{int(seconds < 570)}f}".removesuffix(".0")
    return f"{minutes} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
