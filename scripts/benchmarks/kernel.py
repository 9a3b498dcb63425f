"""Time per pattern on one core, beside brglmFit and firthmodels."""

import statistics
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import waldmap
from benchmarks import peak
from benchmarks.cohorts import (
    NAMES,
    ROUNDS,
    Bench,
    Cohort,
    median_seconds,
    print_table,
    require_agreement,
)
from waldmap.base.engine import Engine
from waldmap.inference.estimates import estimate
from waldmap.inference.problem import Problem
from waldmap.stats.bits import unpack
from waldmap.stats.fit import fit_patterns
from waldmap.stats.prepared import prepare

PART = 100_000  # patterns, for the other links and estimators
MODELS = [
    ("probit", "mean"),
    ("logit", "mean"),
    ("cloglog", "mean"),
    ("probit", "jeffreys"),
    ("probit", "median"),
]


def report(bench: Bench) -> None:
    columns = [_measure(bench, bench.cohort(name)) for name in NAMES]
    rows = [[label, *(column[label] for column in columns)] for label in columns[0]]
    print_table("Per pattern, on one core", ["", *NAMES], rows)


def _measure(bench: Bench, cohort: Cohort) -> dict[str, str]:
    count, design, weights = len(cohort.bits), cohort.design, np.eye(cohort.design.shape[1])
    repeats, part = (21, cohort.bits) if count < PART else (1, cohort.bits[:: count // PART].copy())
    responses = np.ascontiguousarray(unpack(cohort.bits, len(design)).T)
    problem = Problem(cohort.bits, design, *MODELS[0])
    kernel = partial(fit_patterns, design=design, weights=weights)
    fit = kernel(part)  # compiles, too

    def timed(action: Callable[[], object], patterns: int = count) -> Callable[[], float]:
        return lambda: median_seconds(action, repeats) / patterns

    timers = {
        "R": lambda: bench.r_seconds(cohort) / count,
        "kernel": timed(lambda: kernel(cohort.bits).tstar),
        "arrays": timed(partial(waldmap.fit_arrays, responses, design)),
        "two": timed(partial(estimate, problem, weights, Engine(2))),
        "peak": lambda: 1 / peak.operations_per_second(),
        "firthmodels": partial(_firthmodels_seconds, cohort),
        **{m: timed(partial(kernel, part, link=m[0], estimator=m[1]), len(part)) for m in MODELS},
    }
    rounds = [{name: timer() for name, timer in timers.items()} for _ in range(ROUNDS)]

    def time(name: object, digits: int = 1) -> str:
        return f"{1e6 * statistics.median(r[name] for r in rounds):,.{digits}f} µs"

    def ratio(above: object, below: object) -> float:
        return statistics.median(r[above] / r[below] for r in rounds)

    model = prepare(design, weights, *MODELS[0])
    share = ratio("peak", "kernel") * peak.operations_per_fit(model, fit)
    return {
        "patterns": f"{count:,}",
        "distinct rows, and nodes": f"{len(model.rows)}, {len(model.nodes)}",
        "iterations": f"{fit.draft_iterations.mean():.1f} + {fit.iterations.mean():.1f}",
        "`brglmFit`, probit": time("R", 0),
        "firthmodels, logit": time("firthmodels", 0),
        "waldmap, probit, `mean`": time("kernel"),
        **{f"waldmap, {link}, `{how}`": time((link, how)) for link, how in MODELS[1:]},
        "speed against `brglmFit`": f"{ratio('R', 'kernel'):,.0f}×",
        "speed against firthmodels": f"{ratio('firthmodels', MODELS[1]):,.0f}×",
        "`fit_arrays` adds": f"{ratio('arrays', 'kernel') - 1:.0%}",
        "share of the core's peak": f"{share:.0%}",
        "two cores against one": f"{ratio('kernel', 'two'):.2f}×",
    }


def _firthmodels_seconds(cohort: Cohort) -> float:
    from firthmodels import FirthLogisticRegression

    responses = unpack(cohort.sample, len(cohort.design)).astype(int)
    model = FirthLogisticRegression(backend="numba", fit_intercept=False)

    def fit_all() -> np.ndarray:
        return np.array([model.fit(cohort.design, y).coef_.ravel() for y in responses])

    ours = fit_patterns(cohort.sample, cohort.design, np.eye(cohort.design.shape[1]), link="logit")
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        require_agreement("firthmodels", fit_all(), ours.effect, ours.se)
        return median_seconds(fit_all) / len(responses)
