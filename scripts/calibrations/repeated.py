"""Error rates with repeated scans, grown from each person's real lesion."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from calibrations.cohorts import Cohort, Loop, Row
from calibrations.error import ALPHA, CORRECTIONS, generator, percentages, rejections
from calibrations.nulls import covariate
from waldmap.config.settings import Inference
from waldmap.inference.estimates import estimate
from waldmap.inference.problem import Hypothesis, Problem
from waldmap.inference.pvalues import critical_value

KINDS = ("group", "skewed", "time", "time, two visits", "group beside group × time", "group × time")
BANDS = (1, 5, 10)  # people with a lesion


def longitudinal(
    cohort: Cohort, kind: str, rng: np.random.Generator, effect: float = 0.0
) -> tuple[Cohort, Problem, Hypothesis]:
    """One to four yearly scans each. Lesions grow at each person's own rate, on average not at all
    where time is tested. The group is 30% of the people, and grows faster by ``effect``."""
    count = len(cohort.nuisance)
    people = np.repeat(np.arange(count), 2 if "two" in kind else rng.integers(1, 5, count))
    time = np.arange(len(people)) - np.searchsorted(people, people)
    latent = covariate("normal", cohort, rng)
    group = (latent > np.quantile(latent, 0.7))[people]
    if kind.startswith("time"):
        # Sizes wander about their own level, so the chance of a lesion is the same in any year.
        change = (0.1 if "two" in kind else 0.25) * rng.normal(size=len(people))
        for scan in np.flatnonzero(time):
            change[scan] = 0.7 * change[scan - 1] + np.sqrt(1 - 0.7**2) * change[scan]
    else:
        rate = rng.gamma(2, 0.05, count)[people] + effect * group
        change = rate * time + 0.1 * rng.normal(size=len(people))
    tested = {
        "group": [time, group],
        "skewed": [time, covariate("skewed", cohort, rng)[people]],
        "time": [time],
        "time, two visits": [time * rng.uniform(0.8, 1.2, len(time))],
        "group beside group × time": [time, group * time, group],
        "group × time": [time, group, group * time],
    }[kind]
    liability = cohort.liability[people] + change.clip(max=0.9)[:, None, None, None].astype("f4")
    scans = Cohort.of(liability, cohort.nuisance[people, 1:], *tested)
    problem = Problem(scans.bits, scans.nuisance, "probit", "mean", people)
    return scans, problem, Hypothesis(np.eye(scans.nuisance.shape[1])[-1])


def sizes(scans: Cohort, problem: Problem) -> np.ndarray:
    """The share of voxels in which t* rejects, in each band."""
    fit = estimate(problem, np.eye(problem.design.shape[1]), Loop())
    rejected = np.abs(fit.shift + fit.scale * fit.effect / fit.se)[:, -1] > critical_value(ALPHA)
    firsts = np.unique(problem.people, return_index=True)[1]
    lesioned = np.logical_or.reduceat(scans.responses(), firsts, axis=1).sum(axis=1)
    pattern = scans.layout.pattern_of_voxel
    band = np.searchsorted(BANDS, lesioned, side="right")[pattern] - 1
    with np.errstate(invalid="ignore"):
        return np.bincount(band, rejected[pattern], len(BANDS)) / np.bincount(
            band, None, len(BANDS)
        )


def repeated_study(
    cohorts: Mapping[str, Cohort], chosen: Sequence[str], data_sets: range
) -> Iterator[Row]:
    yield ["lesions", "people", "tested", "size: 1–4 / 5–9 / 10+ people", f"s\\*: {CORRECTIONS}"]
    cases = {kind: (kind, 0.0, data_sets) for kind in KINDS}
    cases["planted group × time"] = KINDS[-1], 0.3, range(40)
    for name, cohort in cohorts.items():
        for label in (label for label in cases if label in (chosen or cases)):
            kind, effect, sets = cases[label]
            size, found = [], []
            for i in sets:
                scans, problem, hypothesis = longitudinal(
                    cohort, kind, generator(name + kind, i), effect
                )
                size.append(sizes(scans, problem))
                settings = Inference(seed=i, statistic="score")
                found.append(rejections(problem, scans.layout, hypothesis, settings)[0])
            yield [name, str(len(cohort.nuisance)), label, percentages(size), percentages(found)]
