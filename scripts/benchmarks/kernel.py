"""Time per pattern on one core, beside brglmFit and firthmodels."""

import statistics
import time
import warnings
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import peak
from benchmarks.cohorts import NAMES, Bench, Cohort, median_seconds, print_table, require_agreement
from waldmap.base.engine import Engine
from waldmap.inference.estimates import estimate
from waldmap.inference.problem import Problem
from waldmap.stats.bits import unpack
from waldmap.stats.fit import fit_patterns
from waldmap.stats.prepared import prepare

MODELS = [
    ("probit", "mean"),
    ("logit", "mean"),
    ("cloglog", "mean"),
    ("probit", "jeffreys"),
    ("probit", "median"),
]


def report(bench: Bench) -> None:
    columns = [_measure(bench.cohort(name)) for name in NAMES]
    rows = [[label, *(column[label] for column in columns)] for label in columns[0]]
    print_table("Per pattern, on one core", ["", *NAMES], rows)


def _measure(cohort: Cohort) -> dict[str, str]:
    count, weights = len(cohort.bits), np.eye(cohort.design.shape[1])
    repeats = 21 if count < 100_000 else 1
    found = {"patterns": f"{count:,}", "`brglmFit`, probit": f"{cohort.r_seconds * 1e6:,.0f} µs"}
    firth = _firthmodels_seconds(cohort)
    found["firthmodels, logit"] = f"{firth * 1e6:,.0f} µs"

    seconds, operations = {}, 0.0
    model = prepare(cohort.design, weights, *MODELS[0])
    for link, estimator in MODELS:
        options = {"link": link, "estimator": estimator}
        times = []
        for _ in range(repeats):
            start = time.perf_counter()
            fit = fit_patterns(cohort.bits, cohort.design, weights, **options)
            times.append(time.perf_counter() - start)
        seconds[link, estimator] = statistics.median(times) / count
        operations = operations or peak.operations_per_fit(model, fit)
        found[f"waldmap, {link}, `{estimator}`"] = (
            f"{seconds[link, estimator] * 1e6:.1f} µs, "
            f"{fit.draft_iterations.mean():.1f} + {fit.iterations.mean():.1f} iterations, "
            f"{np.sum(~fit.converged)} unconverged"
        )
    probit = seconds["probit", "mean"]
    found["speed against `brglmFit`"] = f"{cohort.r_seconds / probit:,.0f}×"
    found["speed against firthmodels"] = f"{firth / seconds['logit', 'mean']:,.0f}×"

    rate, most = operations / probit, peak.operations_per_second()
    found["operations per ns, of the peak"] = f"{rate / 1e9:.1f} of {most / 1e9:.1f}"
    found["two cores against one"] = f"{_two_core_gain(cohort, weights, repeats):.2f}×"
    return found


def _firthmodels_seconds(cohort: Cohort) -> float:
    from firthmodels import FirthLogisticRegression

    responses = unpack(cohort.sample, len(cohort.design)).astype(int)
    model = FirthLogisticRegression(backend="numba", fit_intercept=False)

    def fit_all() -> np.ndarray:
        return np.array([model.fit(cohort.design, y).coef_.ravel() for y in responses])

    ours = fit_patterns(cohort.sample, cohort.design, np.eye(cohort.design.shape[1]), link="logit")
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        require_agreement("firthmodels", fit_all(), ours.effect, ours.se)
        return median_seconds(fit_all, 3) / len(responses)


def _two_core_gain(cohort: Cohort, weights: np.ndarray, repeats: int) -> float:
    problem = Problem(cohort.bits, cohort.design, "probit", "mean")
    one, two = (
        median_seconds(partial(estimate, problem, weights, Engine(threads)), repeats)
        for threads in (1, 2)
    )
    return one / two
