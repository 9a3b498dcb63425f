"""What repeated scans add to the fit."""

from functools import partial

import numpy as np

from benchmarks.bench import Bench, Table
from benchmarks.cohorts import NAMES, arrays, median_seconds
from waldmap.base.engine import Engine
from waldmap.inference.estimates import estimate
from waldmap.inference.problem import Problem

PATTERNS = 50_000


def report(bench: Bench, table: Table) -> None:
    """The real cohorts' rows are taken as scans of people who have one to four each."""
    for name in NAMES:
        cohort = arrays(bench, name)
        rows, columns = cohort.design.shape
        people = np.repeat(np.arange(rows), 1 + np.arange(rows) % 4)[:rows]
        model = cohort.bits[:: -(-len(cohort.bits) // PATTERNS)], cohort.design, "probit", "mean"
        plain, repeated = (
            partial(estimate, Problem(*model, codes), np.eye(columns), Engine())
            for codes in (None, people)
        )
        repeated()  # compiles
        for _ in range(bench.rounds):
            ratio = median_seconds(repeated, 3) / median_seconds(plain, 3)
            found = {"cost against independent rows": ratio}
            table.add(name, cohort.formula, bench.present.name, found)
