"""s* against its naive twin."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import naive
from permuted import permutation_of
from waldmap.base.engine import Engine
from waldmap.inference.null_fit import fit_null
from waldmap.inference.problem import Hypothesis, Problem
from waldmap.inference.score import ScoreTest
from waldmap.stats.bits import pack


def score(problem, weights, threads=1):
    return fit_null(problem, Hypothesis(weights), Engine(threads)).score


@pytest.mark.parametrize("link", ["probit", "logit", "cloglog"])
@pytest.mark.parametrize("k", [1, 2, 3])
def test_the_score_equals_its_twin(link, k):
    rng, n = np.random.default_rng(k), 150  # more subjects than a tile holds
    others = np.column_stack([np.ones(n), rng.integers(20, 80, n), rng.random(n) < 0.4])
    tested = np.exp(0.02 * others[:, 1:2] + rng.normal(size=(n, k)))
    y = rng.random((36, n)) < np.geomspace(0.01, 0.9, 36)[:, None] * (0.5 + others[:, 1] / 150)
    y[:, 0], y[:, 1] = True, False
    problem = Problem(pack(y), np.column_stack([others, tested]), link, "mean")
    found = score(problem, np.eye(3 + k)[3] if k == 1 else np.eye(3 + k)[3:])
    np.testing.assert_allclose(found, naive.scores(others, tested, problem.bits, link), atol=5e-5)


def test_a_null_model_without_columns_gives_the_score_at_even_odds():
    rng = np.random.default_rng(0)
    x, y = rng.normal(1, size=60), rng.random((20, 60)) < 0.4
    found = score(Problem(pack(y), x[:, None], "probit", "mean"), np.ones(1))
    np.testing.assert_allclose(found, (2 * y - 1) @ x / np.linalg.norm(x), atol=5e-5)


def test_the_score_equals_its_twin_on_real_lesions(ms50_published):
    _, bits, design = ms50_published
    found = score(Problem(bits[::60], design, "probit", "mean"), np.eye(7)[4])
    expected = naive.scores(np.delete(design, 4, axis=1), design[:, 4:5], bits[::60], "probit")
    np.testing.assert_allclose(found, expected, atol=5e-5)


def test_units_coding_estimator_and_neighbours_change_nothing(make_study, design):
    problem, _ = make_study(design)
    expected, last = score(problem, np.eye(4)[3]), np.eye(4)[3]
    recoded = replace(
        problem, design=design * [1, 1e6, 3, -1e-5] + [0, 1e8, 7, 2], estimator="median"
    )
    np.testing.assert_allclose(score(recoded, last), -expected, atol=1e-5)
    np.testing.assert_array_equal(
        score(replace(problem, bits=problem.bits[::-3]), last, 2), expected[::-3]
    )


@pytest.mark.parametrize("link", ["probit", "logit"])
@pytest.mark.parametrize("groups", ["AB", "ABC"])
def test_an_interaction_equals_its_twin_in_the_data_and_in_a_draw(link, groups):
    rng, n, k = np.random.default_rng(0), 120, len(groups) - 1
    table = pd.DataFrame({"v": rng.normal(size=n), "g": rng.choice(list(groups), n)})
    eta = np.outer(np.linspace(0, 1.5, 16), table.g == "B") + 0.5 * table.v.to_numpy() - 1
    y = rng.normal(size=eta.shape) < eta
    permutation, _ = permutation_of(table, "v * g", ["v:g"])
    problem, (draw,) = (
        Problem(pack(y), permutation.split.design, link, "mean"),
        permutation.draws(0, [0]),
    )
    test = ScoreTest.of(problem, permutation.hypothesis)

    def twin(x, lesions):
        return naive.score(x[:, :2].copy(), x[:, -k:], lesions, link, x[:, 2:-k])

    found = test.drawn(problem.bits, test.fit(problem.bits), draw.regressors[None])[0]
    np.testing.assert_allclose(abs(found), [abs(twin(draw.design, i)) for i in y], atol=5e-5)

    x = problem.design
    main = naive.scores(x[:, :2].copy(), x[:, 2:-k], problem.bits, link)
    evident = main**2 > stats.chi2.isf(0.001, k)
    fitted = naive.scores(x[:, :-k].copy(), x[:, -k:], problem.bits, link)
    linear = np.array([twin(x, each) for each in y])
    smaller = np.where(abs(fitted) < abs(linear), fitted, linear) * (fitted * linear > 0)
    assert 0 < evident.sum() < len(y) and 0 < (smaller == fitted)[~evident].mean() < 1
    expected = np.where(evident, fitted, smaller)
    np.testing.assert_allclose(test.statistics(problem.bits), expected, atol=5e-5)


def test_a_voxel_without_information_on_the_term_does_not_void_a_permutation():
    """Volume separates these lesions, so that all the weight is on one or two people."""
    rng, people = np.random.default_rng(0), np.repeat(np.arange(90), 3)
    v, age, *tested = rng.normal(size=(4, 90))
    design = np.column_stack([np.ones(90), age, v, *tested])[people]
    y = stats.rankdata(v + rng.normal(0, 0.2, (200, 1)) * age, axis=1) > 84
    problem = Problem(pack(y[:, people]), design, "logit", "mean", people)
    test = ScoreTest.of(problem, Hypothesis(np.eye(5)[3:]))
    draws = np.array([test.observed[::3][rng.permutation(90)][people] for _ in range(50)])
    fits = test.fit(problem.bits)
    assert np.isfinite(test.drawn(problem.bits, fits, draws)[:, ~np.isnan(fits[:, 0])]).all()


@pytest.mark.parametrize("tested", ["rare levels", "nearly the confounder"])
def test_nor_does_one_whose_weights_leave_nothing_of_the_regressors(tested):
    rng, n = np.random.default_rng(0), 400
    v, noise = rng.normal(size=(2, n))
    ranks = stats.rankdata(rng.gamma(1, 3, (400, 1)) * v + rng.normal(size=(400, n)), axis=1)
    y = ranks > n - np.geomspace(1, n / 2, 400)[:, None]
    table = pd.DataFrame({"v": v, "x": np.exp(2 * v + 0.05 * noise)})
    if tested == "rare levels":
        table["x"] = np.repeat(list("abc"), [n - 6, 3, 3])
    permutation, _ = permutation_of(table, "v + x", ["x"])
    problem = Problem(pack(y), permutation.split.design, "probit", "mean")
    test = ScoreTest.of(problem, permutation.hypothesis)
    draws = np.array([draw.regressors for draw in permutation.draws(0, range(100)) if draw])
    assert np.isfinite(test.drawn(problem.bits, test.fit(problem.bits), draws)).all()
