"""Power for a planted interaction, beside sign flips of its column and nilearn's linear model."""

from collections.abc import Iterator, Mapping

import numpy as np

from calibrations.cohorts import Cohort, Loop, Row
from calibrations.error import ALPHA, percentages
from calibrations.models import Model
from calibrations.studies import DataSet, NullStudy
from waldmap.config.settings import Inference
from waldmap.inference.permutation import PermutationTest
from waldmap.inference.problem import Hypothesis
from waldmap.inference.score import ScoreTest
from waldmap.stats.basis import orthonormal, split_design
from waldmap.stats.bits import unpack

_PERMUTATIONS = 39
_TESTED = [
    ("normal", "v", "x:v"),
    ("two groups", "v", "x[T.B]:v"),
    ("two groups", "age", "x[T.B]:age"),
]


def conditional(data: DataSet, seed: int, count: int) -> np.ndarray:
    """The peak of the data, and then those of the permutations."""
    settings = Inference(statistic="score", seed=seed)
    test = PermutationTest(data.problem, data.test.hypothesis(), settings, Loop())
    drawn = test.values([draw for draw in test.draws(range(count)) if draw is not None])
    observed = test.score.statistics(data.problem.bits, test.fits)
    return np.nanmax(np.abs([observed, *drawn]), axis=1)


def sign_flips(data: DataSet, seed: int, count: int) -> np.ndarray:
    """Likewise, when each subject's residual of the tested column changes its sign at random."""
    problem, rows = data.problem, data.test.hypothesis().rows
    test, others = ScoreTest.of(problem, Hypothesis(rows)), split_design(problem.design, rows)[1]
    signs = np.random.default_rng(seed).choice([-1, 1], (count, len(others), 1))
    drawn = [orthonormal(np.hstack([others, s * test.observed]))[0][:, -1:] for s in signs]
    regressors = np.array([test.observed, *np.multiply(drawn, np.sqrt(len(others)))])
    return np.nanmax(np.abs(test.drawn(problem.bits, test.fit(problem.bits), regressors)), 1)


def linear_model(data: DataSet, seed: int, count: int) -> np.ndarray:
    from nilearn.mass_univariate import permuted_ols

    design = data.problem.design
    responses = unpack(data.problem.bits, len(design)).T.astype(float)
    found = permuted_ols(
        design[:, -1:], responses, design[:, 1:-1], n_perm=count, random_state=seed
    )
    return np.append(np.abs(found["t"]).max(), found["h0_max_t"])


def interaction_study(cohorts: Mapping[str, Cohort], nulls: int, effects: int) -> Iterator[Row]:
    """A method's measure is the data's peak over the peak that it takes for p ≤ ALPHA. At equal
    error, that measure must pass the value that it passes in ALPHA of the null data sets."""
    rates = "error at p ≤ 0.05", "power at p ≤ 0.05", "power at equal error"
    yield ["lesions", "tested", *(f"{rate}: waldmap / sign flips / nilearn" for rate in rates)]
    for name, cohort in cohorts.items():
        people = min(len(cohort.table), 200)
        for number, (kind, other, column) in enumerate(_TESTED):
            model = Model(name, people, kind, f"x * {other}", column, effect=0.25)
            study = NullStudy.of(model, cohort, np.random.default_rng(number))
            null = _measures(study, 0, range(nulls))
            planted = _measures(study, 4 / np.sqrt(people), range(nulls, nulls + effects))
            found = null > 1, planted > 1, planted > np.quantile(null, 1 - ALPHA, axis=0)
            yield [name, f"{kind} × {other}", *(percentages(each, 0) for each in found)]


def _measures(study: NullStudy, planted: float, data_sets: range) -> np.ndarray:
    found, rank = [], round(ALPHA * (_PERMUTATIONS + 1))
    for i in data_sets:
        data = study.data_set(np.random.default_rng(i), planted)
        peaks = (way(data, i, _PERMUTATIONS) for way in (conditional, sign_flips, linear_model))
        found.append([each[0] / np.sort(each[1:])[-rank] for each in peaks])
    return np.array(found)
