"""s* against its naive twin."""

from dataclasses import replace

import numpy as np
import pytest

import naive
from waldmap.base.engine import Engine
from waldmap.inference.estimates import estimate
from waldmap.inference.problem import Hypothesis, Problem
from waldmap.stats.bits import pack


def score(problem, weights, threads=1):
    first = np.eye(problem.design.shape[1])[:1]
    return estimate(problem, first, Engine(threads), scored=[Hypothesis(weights)]).score[:, 0]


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
