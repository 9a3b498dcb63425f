"""The real cohorts as arrays, R's time on them, and what the parts share."""

import os
import statistics
import subprocess
import timeit
from collections.abc import Callable, Sequence
from contextlib import chdir
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from waldmap.analysis import stages
from waldmap.cohort.included import assemble_cohort
from waldmap.config import schema as config
from waldmap.config.file import read_config
from waldmap.inference.problem import Layout
from waldmap.stats.bits import unpack
from waldmap.stats.fit import fit_patterns

CONFIGS = Path(__file__).resolve().parents[2] / "configs"
NAMES = ("ms50", "stroke")
SAMPLE = 400
# The machine's speed drifts, so a ratio is the median over rounds that each time both sides.
ROUNDS = 3


@dataclass(frozen=True)
class Cohort:
    design: np.ndarray
    bits: np.ndarray
    layout: Layout
    sample: np.ndarray  # random rows of bits, for the slower programs


class Bench:
    def __init__(self, data: Path, folder: Path) -> None:
        self.folder = folder
        self._cohorts: dict[str, Cohort] = {}
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "data").unlink(missing_ok=True)
        (folder / "data").symlink_to(data)

    def cohort(self, name: str) -> Cohort:
        if name not in self._cohorts:
            with chdir(self.folder):
                settings = config.resolve(read_config(CONFIGS / f"{name}.yaml"))
                included = assemble_cohort(settings)
                lesions = stages.read(included.sources, None, settings, 2, included.problems)
            assert included.design is not None
            design, bits, layout = included.design.matrix, lesions.bits, stages.layout_of(lesions)
            sample = np.random.default_rng(0).choice(bits, SAMPLE, replace=False)
            self._cohorts[name] = Cohort(design, bits, layout, sample)
        return self._cohorts[name]

    def r_seconds(self, cohort: Cohort) -> float:
        """What `brglmFit` would take for all patterns, on one core."""
        design, bits = cohort.design, cohort.sample
        files = [self.folder / f"{name}.txt" for name in ("design", "responses", "estimates")]
        np.savetxt(files[0], design)
        np.savetxt(files[1], unpack(bits, len(design)), "%d")
        command = ["Rscript", Path(__file__).with_name("brglm.R"), *files]
        one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        seconds = float(subprocess.check_output(command, env=one_thread))
        ours = fit_patterns(bits, design, np.eye(design.shape[1]))
        require_agreement("brglmFit", np.loadtxt(files[2]), ours.effect, ours.se)
        return seconds * len(cohort.bits)


def require_agreement(program: str, theirs: np.ndarray, ours: np.ndarray, se: np.ndarray) -> None:
    """The others stop at their own, looser, tolerance or iteration limit."""
    if np.quantile(np.abs(theirs - ours) / se, 0.95) > 1e-3:
        raise SystemExit(f"{program} and waldmap did not fit the same model.")


def median_seconds(action: Callable[[], object], repeats: int = 1) -> float:
    return statistics.median(timeit.repeat(action, number=1, repeat=repeats))


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    print(f"{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(map(str, row))} |")
    print(flush=True)
