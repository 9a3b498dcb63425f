"""Whether effects of the `detectable` size are found four times in five."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy import optimize, special

import waldmap
from calibrations.cohorts import Cohort, Row, analyse, values
from calibrations.models import KINDS
from waldmap.inference.problem import Hypothesis, Problem
from waldmap.inference.score import ScoreTest
from waldmap.stats.bits import pack

BANDS = ((10, 19), (20, 49), (50, np.inf))
WAYS = {
    "FDR": {},
    "s*, peak": {"permutations": 199, "statistic": "score", "corrections": ["peak"]},
    "s*, peak, less": {
        "permutations": 199,
        "statistic": "score",
        "corrections": ["peak"],
        "alternative": "less",
    },
}


def planted_power(
    cohort: Cohort, x: np.ndarray, inference: dict, voxels: int, repeats: int
) -> list[float]:
    """In each band of lesion counts, the share of planted effects that pass the study's critical
    value; NaN if no voxel there has a detectable effect.

    A voxel's responses are drawn from its fit without x, plus that effect, at its own incidence.
    """
    lesioned, table, rng = cohort.liability > 0, cohort.table.assign(x=x), np.random.default_rng(0)
    results = analyse(lesioned, table, " + ".join(table), inference | {"terms": ["x"]})
    critical = results.summary["terms"]["x"]["critical"]["peak" if inference else "fdr"]
    side = -1 if inference.get("alternative") == "less" else 1
    effect, responses = (
        side * values(results, "x", "detectable").ravel(),
        lesioned.reshape(len(x), -1),
    )
    design, counts, power = np.column_stack([np.ones(len(x)), table]), responses.sum(axis=0), []
    for low, high in BANDS:
        eligible = np.flatnonzero((low <= counts) & (counts <= high) & (np.abs(effect) > 0))
        if not len(eligible):
            power.append(np.nan)
            continue
        chosen = rng.choice(eligible, voxels)
        null = waldmap.fit_arrays(responses[:, chosen], design[:, :-1]).effect
        eta = null.T @ design[:, :-1].T + np.outer(effect[chosen], x - x.mean())
        chances = np.array([_at_incidence(*each) for each in zip(eta, counts[chosen], strict=True)])
        drawn = np.vstack(rng.random((repeats, *eta.shape)) < chances)
        if inference:
            problem = Problem(pack(drawn), design, "probit", "mean")
            found = ScoreTest.of(problem, Hypothesis(np.eye(design.shape[1])[-1])).statistics(
                problem.bits
            )
        else:
            found = waldmap.fit_arrays(drawn.T, design).tstar[-1]
        power.append(np.mean(side * found > critical))
    return power


def _at_incidence(eta: np.ndarray, count: int) -> np.ndarray:
    return special.ndtr(
        eta + optimize.brentq(lambda c: special.ndtr(eta + c).sum() - count, -99, 99)
    )


def planting_study(cohorts: Mapping[str, Cohort]) -> Iterator[Row]:
    yield ["lesions", "covariate", *(f"{way}: 10–19 / 20–49 / 50+" for way in WAYS)]
    for name, cohort in cohorts.items():
        for kind in ("normal", "skewed", "two groups"):
            rng = np.random.default_rng(0)
            x = KINDS[kind](0.4 * cohort.v, rng.normal(size=len(cohort.v)), rng)
            x = np.asarray(getattr(x, "codes", x), float)
            found = (planted_power(cohort, x, inference, 60, 10) for inference in WAYS.values())
            cells = (" / ".join("–" if np.isnan(p) else f"{100 * p:.0f}" for p in f) for f in found)
            yield [f"{name}, {len(x)}", kind, *cells]
