"""The real cohorts, as configs and as arrays."""

import statistics
import timeit
from collections.abc import Callable
from contextlib import chdir
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.bench import CHECKOUT, Bench
from waldmap.analysis import stages
from waldmap.cohort.included import assemble_cohort
from waldmap.config.file import read_config
from waldmap.config.schema import resolve
from waldmap.inference.problem import Layout

NAMES = ("ms50", "stroke")


@dataclass(frozen=True)
class Cohort:
    formula: str
    design: np.ndarray
    volumes: np.ndarray  # of the subjects' lesions, in mm³
    bits: np.ndarray
    layout: Layout


def config(bench: Bench, name: str, without: int = 0) -> dict[str, Any]:
    """An example study. Its table can lack some analysed subjects, from all over it."""
    settings = read_config(CHECKOUT / "configs" / f"{name}.yaml")
    if name == "stroke" and (without or bench.trial):
        with chdir(bench.folder):
            included = assemble_cohort(resolve(settings)).subjects[: bench.size(10_000, 40)]
            table = pd.read_csv(settings["subjects"], sep="\t", dtype=str, keep_default_na=False)
            if bench.trial:
                table = table[table["participant_id"].isin(included)]
            absent = np.random.default_rng(0).choice(included, without, replace=False)
            settings["subjects"] = f"without-{without}.tsv"
            kept = table[~table["participant_id"].isin(absent)]
            kept.to_csv(settings["subjects"], sep="\t", index=False)
    return settings


@cache
def arrays(bench: Bench, name: str) -> Cohort:
    given = config(bench, name)
    with chdir(bench.folder):
        settings = resolve(given)
        included = assemble_cohort(settings)
        lesions = stages.read(included.sources, None, settings, 2, included.problems)
    assert included.design is not None
    volumes = np.asarray(lesions.measures["lesion_mm3"])
    layout = stages.layout_of(lesions)
    return Cohort(given["formula"], included.design.matrix, volumes, lesions.bits, layout)


def median_seconds(action: Callable[[], object], repeats: int = 1) -> float:
    return statistics.median(timeit.repeat(action, number=1, repeat=repeats))
