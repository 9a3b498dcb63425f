"""How often each correction finds something where there is nothing."""

import zlib
from collections.abc import Iterator, Mapping

import numpy as np

from calibrations.cohorts import Cohort, Loop, Row
from calibrations.nulls import Null
from waldmap.config.settings import Inference
from waldmap.inference.permutation import Refits, Scores, draw_maxima, map_maxima
from waldmap.inference.problem import Hypothesis, Layout, Problem
from waldmap.inference.pvalues import chi2_logp, fdr_logp
from waldmap.inference.redraw.shuffler import Shuffler

ALPHA = 0.05
PERMUTATIONS = 19  # so p is 0.05 exactly if the data beat them all
CORRECTIONS = "peak / size / mass / TFCE"


def generator(name: str, data_set: int) -> np.random.Generator:
    return np.random.default_rng([1, zlib.crc32(name.encode()), data_set])


def rejections(
    problem: Problem, layout: Layout, hypothesis: Hypothesis, settings: Inference
) -> tuple[np.ndarray, np.ndarray]:
    """Whether each of the four corrections finds anything, and the statistic of each pattern."""
    shuffler = Shuffler(problem.design, hypothesis, problem.people)
    if settings.statistic == "score":
        statistic = Scores.of(problem, shuffler, Loop())
        values = statistic.test.statistics(problem.bits, statistic.fits)[0]
    else:
        statistic = Refits(problem, shuffler)
        values = statistic.at(problem.design)
    values = np.nan_to_num(values)
    if shuffler.needs_score and settings.statistic != "score":  # a study would use the score
        return np.full(4, np.nan), values
    observed = map_maxima(values, layout, settings, len(hypothesis.rows))
    rejected = ~np.isnan(observed)
    for maxima in draw_maxima(statistic, layout, settings, range(PERMUTATIONS)):
        rejected &= maxima[:4] < observed
        if not rejected.any():  # no further permutation could change an answer
            break
    return rejected, values


def linear_model_rejects(cohort: Cohort, design: np.ndarray, seed: int) -> bool:
    """Fitting each pattern once gives the same t and the same maxima as fitting each voxel."""
    from nilearn.mass_univariate import permuted_ols

    tested, responses, others = design[:, -1:], cohort.responses().T.astype(float), design[:, 1:-1]
    found = permuted_ols(tested, responses, others, n_perm=PERMUTATIONS, random_state=seed)
    return 10 ** -found["logp_max_t"].max() < ALPHA + 1e-9


def percentages(found: list, digits: int = 1) -> str:
    return " / ".join(f"{100 * rate:.{digits}f}" for rate in np.atleast_1d(np.nanmean(found, 0)))


def error_study(
    cohorts: Mapping[str, Cohort], nulls: Mapping[str, Null], data_sets: range, joint: bool = False
) -> Iterator[Row]:
    wald, last = ("χ²", "size of χ²: all / 10+ lesions") if joint else ("t̃\\*", "`permuted_ols`")
    yield ["lesions", "tested", f"{wald}: {CORRECTIONS}", f"s\\*: {CORRECTIONS}", "FDR", last]
    for lesions, cohort in cohorts.items():
        voxels = np.bincount(cohort.layout.pattern_of_voxel)
        common = voxels * (cohort.responses().sum(axis=1) >= 10)
        for name, null in nulls.items():
            columns: tuple[list, ...] = [], [], [], []
            for i in data_sets:
                design, hypothesis = null(cohort, generator(lesions + name, i))
                test = Problem(cohort.bits, design, "probit", "mean"), cohort.layout, hypothesis
                found, values = rejections(*test, Inference(seed=i))
                logp = chi2_logp(values**2, len(hypothesis.rows))
                columns[0].append(found)
                columns[1].append(rejections(*test, Inference(seed=i, statistic="score"))[0])
                columns[2].append(10 ** -fdr_logp(logp, voxels, "bh").max() <= ALPHA)
                if joint:
                    columns[3].append(
                        [np.average(10**-logp <= ALPHA, weights=w) for w in (voxels, common)]
                    )
                elif name != "blocks" and np.count_nonzero(hypothesis.weights) == 1:
                    columns[3].append(linear_model_rejects(cohort, design, i))
            yield [
                lesions,
                name,
                *("" if np.isnan(found).all() else percentages(found) for found in columns),
            ]
