"""Skipping patterns under a bound changes no maximum."""

from dataclasses import astuple, replace

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter1d
from scipy.stats import gamma, norm

from permuted import permutation_of
from waldmap.base.engine import Engine
from waldmap.config.settings import Inference
from waldmap.inference import permutation, screening
from waldmap.inference.problem import Layout, Problem
from waldmap.inference.score import ScoreTest
from waldmap.stats.bits import pack
from waldmap.stats.score_bound import Bars, similar_rows
from waldmap.stats.score_statistic import score_parts
from waldmap.stats.score_tables import Tables

QUESTIONS = [
    ("v + site + x", "x", "probit"),
    ("x", "x", "cloglog"),
    ("0 + x", "x", "probit"),  # its null model has no columns
    ("v * x", "v:x", "logit"),
    ("v + x + site", ["site"], "probit"),
]


def study(formula, asked, link):
    """From voxels with one lesion to ones that volume all but separates, each like the last."""
    rng, n = np.random.default_rng(0), 320
    v, site = rng.normal(size=n), rng.choice(list("abc"), n, p=[0.7, 0.27, 0.03])
    table = pd.DataFrame({"v": v, "site": site, "x": np.exp(0.5 * v + rng.normal(size=n))})
    field = gaussian_filter1d(rng.normal(size=(500, 1 + n)), 12, axis=0, mode="wrap")
    field /= field.std()
    liability = gamma.ppf(norm.cdf(field[:, :1]), 1, scale=1.5) * v + field[:, 1:]
    y = liability.argsort().argsort() < n - np.geomspace(1, 200, 500).astype(int)[:, None]
    drawn, _ = permutation_of(table, formula, asked)
    return Problem(pack(~y), drawn.split.design, link, "mean"), drawn


@pytest.mark.parametrize("question", QUESTIONS, ids=str)
def test_the_bound_holds_for_any_groups_and_is_close_for_similar_rows(question, monkeypatch):
    problem, drawn = study(*question)
    test, bits = ScoreTest.of(problem, drawn.hypothesis), problem.bits
    fits, regressors = test.fit(bits), np.array([d.regressors for d in drawn.draws(0, range(20))])
    exact, rows = test.drawn(bits, fits, regressors), len(test.null.rows)
    tables = Tables.of(test.null, regressors, test.k)
    monkeypatch.setattr(Tables, "of", lambda *_: tables)  # or each pattern would make them again

    def computed(groups, heights):
        """Pattern by pattern, each under bars of its own."""
        bars, found = Bars.of(test.null, regressors, groups, np.inf, 0), []
        for pattern in np.arange(len(bits))[:, None]:
            bars.heights[:] = heights[:, pattern[0]]
            parts = score_parts(bits, test.null, fits, regressors, test.k, None, bars, pattern)
            found.append(next(parts)[1])
        return np.hstack(found)

    def bounds(groups):
        """As multiples of |s*|, by bisection."""
        factors = np.full(exact.shape, 4.0)
        for step in 2**0.5 ** np.arange(5):
            reached = computed(groups, factors * np.abs(exact)) != 0
            factors *= np.where(reached, step, 1 / step)
        return factors

    similar = similar_rows(test.null, fits[::8], 20)
    for groups in np.arange(rows), np.arange(rows) % 7, similar:
        np.testing.assert_array_equal(computed(groups, 1.001 * np.abs(exact)), exact)
    grouped = bounds(similar)
    assert np.median(grouped) < 4
    assert np.median(grouped / bounds(np.arange(rows))) < 2


@pytest.mark.parametrize(
    ("question", "side", "cluster_p"),
    [*((q, 0, 0.01) for q in QUESTIONS), (QUESTIONS[0], -1, 0.01), (QUESTIONS[0], 0, 1e-40)],
    ids=str,
)
def test_the_maxima_are_those_of_all_patterns(question, side, cluster_p, monkeypatch):
    problem, drawn = study(*question)
    layout = Layout((250, 2, 2), np.arange(1000), np.arange(1000) // 2)
    settings = Inference(statistic="score", corrections=("peak", "mass"), cluster_p=cluster_p)
    given = problem, layout, replace(drawn.hypothesis, side=side), range(50, 70), settings, Engine()
    expected, shares = permutation.null_maxima(*given), []

    def counted(*arguments):
        for part, found in score_parts(*arguments):
            shares.append(np.mean(found != 0))
            yield part, found

    monkeypatch.setattr(permutation, "LEAST_RESPONSES", 0)
    monkeypatch.setattr(screening, "_MOST_PASSING", 1.1)
    monkeypatch.setattr(screening, "score_parts", counted)
    np.testing.assert_equal(astuple(permutation.null_maxima(*given)), astuple(expected))
    assert len(shares) > 1  # the trial, and the draws
    assert shares[-1] < 0.8 or question[0] == "0 + x"  # without an intercept, all scores are large
