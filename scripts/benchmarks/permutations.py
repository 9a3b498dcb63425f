"""Time per permutation on one core, beside nilearn's `permuted_ols`."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from msgspec.structs import replace
from threadpoolctl import threadpool_limits

from benchmarks.bench import Bench, Table
from benchmarks.cohorts import Cohort, arrays, median_seconds
from waldmap.analysis.hypotheses import Drawn
from waldmap.base.engine import Engine
from waldmap.cohort.design.matrix import build_design
from waldmap.config.settings import Inference
from waldmap.inference.permutation import PermutationTest, null_maxima
from waldmap.inference.problem import Hypothesis, Problem
from waldmap.stats.bits import unpack

# Without sex, few of the stroke design's rows are alike, which makes it the slowest term.
TERMS = [("ms50", "DD", 4), ("stroke", "age", 1), ("stroke", "sex", 2)]
PERMUTATIONS = 1000  # over which the one fit of the null model is spread
LINEAR_PATTERNS, LINEAR_PERMUTATIONS = 40_000, 30
QUICK, ALL = ("peak", "size", "mass"), Inference().corrections


def report(bench: Bench, table: Table) -> None:
    with threadpool_limits(1):
        for name, term, column in TERMS:
            cohort = arrays(bench, name)
            timers = _timers(cohort, column), _interaction_cost(cohort, column)
            for timer in timers * bench.rounds:
                table.add(name, f"{cohort.formula}, testing {term}", bench.present.name, timer())


def _interaction_cost(cohort: Cohort, column: int) -> Callable[[], dict[str, float]]:
    """Of the column's product with the last one, over that of the column in the plain model."""
    table = pd.DataFrame(cohort.design[:, 1:]).rename(columns=lambda j: f"c{j + 1}")
    plain, timers = " + ".join(table), []
    for formula, j in (plain, column), (f"{plain} + c{column}:{table.columns[-1]}", -1):
        design = build_design(formula, table)
        variable = Drawn.of(design, [f"c{column}"]).variable()
        problem = Problem(cohort.bits, design.matrix, "probit", "mean")
        test, null_fit = _prepared(problem, Hypothesis(design.weights[j], None, variable))
        test.use_screen(cohort.layout)
        timers.append((test, null_fit))

    def measure() -> dict[str, float]:
        plain, product = (_per_draw(test, cohort, 128) + fit for test, fit in timers)
        return {"cost of an interaction against the term": product / plain}

    return measure


def _timers(cohort: Cohort, column: int) -> Callable[[], dict[str, float]]:
    problem = Problem(cohort.bits, cohort.design, "probit", "mean")
    hypothesis = Hypothesis(np.eye(cohort.design.shape[1])[column])
    scores, null_fit = _prepared(problem, hypothesis)

    def ours(test: PermutationTest, corrections: tuple[str, ...], count: int) -> float:
        test.settings, test.screen = replace(test.settings, corrections=corrections), None
        test.use_screen(cohort.layout)
        return _per_draw(test, cohort, count) + null_fit * (test is scores)

    large = len(cohort.bits) > LINEAR_PATTERNS
    linear = _linear_model(cohort, column)
    refits = partial(
        ours, PermutationTest(problem, hypothesis, Inference(), Engine()), ALL, 1 if large else 32
    )
    timers = linear, partial(ours, scores, QUICK, 128), partial(ours, scores, ALL, 16), refits

    def measure() -> dict[str, float]:
        theirs, quick, enhanced, refitted = (1000 * timer() for timer in timers)
        return {
            "permuted_ols: peak, ms": theirs,
            "s*: peak, size and mass, ms": quick,
            "s*: with TFCE too, ms": enhanced,
            "t*: with TFCE too, ms": refitted,
            "speed of s* against permuted_ols": theirs / quick,
            "speed of s* against t*, both with TFCE": refitted / enhanced,
        }

    return measure


def _prepared(problem: Problem, hypothesis: Hypothesis) -> tuple[PermutationTest, float]:
    """The score test, and each permutation's share of the time that its null fit took."""
    few = Problem(problem.bits[:5000], problem.design, problem.link, problem.estimator)
    settings = Inference(statistic="score", corrections=QUICK)
    null_maxima(few, None, hypothesis, range(1), settings, Engine())  # compiles
    start = time.perf_counter()
    test = PermutationTest(problem, hypothesis, settings, Engine())
    return test, (time.perf_counter() - start) / PERMUTATIONS


def _per_draw(test: PermutationTest, cohort: Cohort, count: int) -> float:
    return median_seconds(lambda: list(test.maxima(cohort.layout, range(count)))) / count


def _linear_model(cohort: Cohort, column: int) -> Callable[[], float]:
    """It gets each pattern once, and its set-up is not counted. All of stroke's patterns would
    take it 7.6 GB a copy, so its time on a sample is scaled up."""
    from nilearn.mass_univariate import permuted_ols

    sample = cohort.bits[:: -(-len(cohort.bits) // LINEAR_PATTERNS)]
    responses = unpack(sample, len(cohort.design)).T.astype(float)
    others = np.delete(cohort.design, [0, column], axis=1)
    run = partial(permuted_ols, cohort.design[:, [column]], responses, others, random_state=0)
    count = LINEAR_PERMUTATIONS * (1 if len(sample) < len(cohort.bits) else 100)

    def per_permutation() -> float:
        more, few = (median_seconds(partial(run, n_perm=n)) for n in (count + 2, 2))
        return (more - few) / count * len(cohort.bits) / len(sample)

    return per_permutation
