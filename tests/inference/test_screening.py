"""Skipping patterns under a bound changes no maximum."""

from dataclasses import astuple, replace

import numpy as np
import pandas as pd
import pytest

from permuted import permutation_of
from waldmap.base.engine import Engine
from waldmap.config.settings import Inference
from waldmap.inference import permutation, screening
from waldmap.inference.problem import Layout, Problem
from waldmap.inference.score import ScoreTest
from waldmap.stats.bits import pack
from waldmap.stats.score_bound import STEPS, UNBOUNDED, score_bounds, similar_rows

QUESTIONS = [
    ("v + site + x", "x", "probit"),
    ("x", "x", "cloglog"),
    ("v * x", "v:x", "logit"),
    ("v + x + site", ["site"], "probit"),
]


def study(formula, asked, link):
    """From voxels with one lesion to ones that volume all but separates."""
    rng, n = np.random.default_rng(0), 320
    v, site = rng.normal(size=n), rng.choice(list("abc"), n, p=[0.7, 0.27, 0.03])
    table = pd.DataFrame({"v": v, "site": site, "x": np.exp(0.5 * v + rng.normal(size=n))})
    slopes = rng.gamma(1, 1.5, (500, 1))
    liability = slopes * v + rng.normal(size=(500, n))
    y = liability.argsort().argsort() < n - np.geomspace(1, 200, 500).astype(int)[:, None]
    drawn, _ = permutation_of(table, formula, asked)
    return Problem(pack(~y), drawn.split.design, link, "mean"), drawn


@pytest.mark.parametrize("question", QUESTIONS, ids=str)
def test_the_bound_holds_for_any_groups_and_is_close_for_similar_rows(question):
    problem, drawn = study(*question)
    test, bits = ScoreTest.of(problem, drawn.hypothesis), problem.bits
    fits, regressors = test.fit(bits), np.array([d.regressors for d in drawn.draws(0, range(20))])
    exact, rows = STEPS * np.abs(test.drawn(bits, fits, regressors)), len(test.null.rows)
    groupings = np.arange(rows), np.arange(rows) % 7, similar_rows(test.null, fits[::8], 20)
    bounds = [score_bounds(bits, test.null, fits, regressors, groups) for groups in groupings]
    for bound in bounds:
        assert ((bound > exact) | (bound == UNBOUNDED)).all()
    assert np.median(bounds[2] / bounds[0]) < 2


@pytest.mark.parametrize(
    ("question", "side", "cluster_p"),
    [*((q, 0, 0.01) for q in QUESTIONS), (QUESTIONS[0], -1, 0.01), (QUESTIONS[0], 0, 1e-40)],
    ids=str,
)
def test_the_maxima_are_those_of_all_patterns(question, side, cluster_p, monkeypatch):
    problem, drawn = study(*question)
    layout = Layout((10, 10, 10), np.arange(1000), np.arange(1000) // 2)
    settings = Inference(statistic="score", corrections=("peak", "mass"), cluster_p=cluster_p)
    given = problem, layout, replace(drawn.hypothesis, side=side), range(50, 70), settings, Engine()
    expected, counts, exact = permutation.null_maxima(*given), [], ScoreTest.drawn

    def counted(test, bits, fits, regressors):
        counts.append(len(bits) * len(regressors))
        return exact(test, bits, fits, regressors)

    monkeypatch.setattr(permutation, "LEAST_RESPONSES", 0)
    monkeypatch.setattr(screening, "_MOST_PASSING", 1)
    monkeypatch.setattr(ScoreTest, "drawn", counted)
    np.testing.assert_equal(astuple(permutation.null_maxima(*given)), astuple(expected))
    assert sum(counts) < 0.8 * 20 * len(problem.bits)
