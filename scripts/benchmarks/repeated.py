"""What repeated scans add to the fit."""

import statistics
from functools import partial

import numpy as np

from benchmarks.cohorts import NAMES, Bench, median_seconds, print_table
from waldmap.base.engine import Engine
from waldmap.inference.estimates import estimate
from waldmap.inference.problem import Problem

PATTERNS = 50_000


def report(bench: Bench) -> None:
    """The real cohorts' rows are taken as scans of people who have one to four each."""
    ratios = []
    for cohort in map(bench.cohort, NAMES):
        rows, columns = cohort.design.shape
        people = np.repeat(np.arange(rows), 1 + np.arange(rows) % 4)[:rows]
        model = cohort.bits[:: -(-len(cohort.bits) // PATTERNS)], cohort.design, "probit", "mean"
        plain, repeated = (
            partial(estimate, Problem(*model, codes), np.eye(columns), Engine())
            for codes in (None, people)
        )
        repeated()  # compiles
        found = [median_seconds(repeated, 1) / median_seconds(plain, 1) for _ in range(7)]
        ratios.append(f"{statistics.median(found):.2f}×")
    print_table(
        "Repeated scans", ["", *NAMES], [["the fit's time against independent rows", *ratios]]
    )
