import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from waldmap.base.errors import InputError
from waldmap.model.general import location_adjust
from waldmap.model.proportion import proportion_interval


def log_odds(successes, n, *, reduced, **options):
    added = 0.5 if reduced else 0
    return location_adjust(
        np.log((successes + added) / (n - successes + added)),
        lambda theta: n * special.expit(theta) * special.expit(-theta),
        None if reduced else lambda theta: np.sinh(theta) / n,
        **options,
    ).iloc[0]


@given(st.integers(1, 500), st.floats(0.01, 100), st.floats(-3, 3))
def test_exponential_closed_form(n, average, null):
    row = location_adjust(-np.log(average), lambda _: n, lambda _: 0.5 / n, null=null).iloc[0]
    t = -np.sqrt(n) * (np.log(average) + null)
    assert_allclose([row["t"], row["tstar"]], [t, t - 0.5 / np.sqrt(n)], atol=1e-9)


def test_the_papers_binomial_values():
    rows = pd.DataFrame([log_odds(y, 32, reduced=False) for y in (28, 29, 30, 31)])
    assert rows["t"].round(3).tolist() == [3.640, 3.741, 3.708, 3.380]
    assert rows["tstar"].round(3).tolist() == [3.770, 3.913, 3.955, 3.816]


def test_the_interval_ends_are_where_tstar_is_z():
    row = log_odds(3, 20, reduced=False, alpha=0.1)
    ends = [log_odds(3, 20, reduced=False, null=row[end]) for end in ("ciLow", "ciHigh")]
    assert_allclose([end["tstar"] for end in ends], stats.norm.ppf([0.95, 0.05]))
    assert_allclose([end["p"] for end in ends], 0.1)


def test_no_interval_where_tstar_falls_as_t_rises():
    row = log_odds(0.01, 10, reduced=False)
    assert np.isfinite(row["ciLow"])
    row = location_adjust(-6.0, lambda x: 10 * special.expit(x) * special.expit(-x), None).iloc[0]
    assert np.isfinite(row["tstar"])
    assert row[["ciLow", "ciHigh"]].isna().all()


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_steps_shrink_near_a_boundary_in_any_units(unit):
    # A Poisson mean, a tenth of a standard error from zero: T = (μ − μ₀)/√μ.
    mean, null = 0.01, 0.5
    estimates = pd.Series({"rate": mean * unit})
    table = location_adjust(
        estimates, lambda x: (math.sqrt(x[0] / unit) * unit) ** -2, None, null=null * unit
    )
    second = -0.25 * mean**-1.5 - 0.75 * null * mean**-2.5
    assert_allclose(table.loc["rate", "tstar"], (mean - null) / mean**0.5 - mean * second / 2)


@pytest.mark.parametrize(
    ("estimates", "information", "bias", "message"),
    [
        ([0, np.inf], lambda _: np.eye(2), None, "estimates holds NaN"),
        ([0, 1], lambda _: np.eye(3), None, r"information has shape \(3, 3\)"),
        ([0, 1], lambda _: np.eye(2), lambda _: 0, "bias has shape"),
        ([0, 1], lambda _: -np.eye(2), None, "positive definite"),
        ([0, 1], lambda _: [[2, 1], [0, 2]], None, "symmetric"),
        ([0], lambda x: 1 + abs(x), None, "cannot be differentiated"),
        ([0], lambda x: 1 + np.sqrt(x), None, "boundary"),
    ],
)
def test_unusable_models_are_refused(estimates, information, bias, message):
    with pytest.raises(InputError, match=message):
        location_adjust(estimates, information, bias)


@given(st.integers(1, 300).flatmap(lambda n: st.tuples(st.integers(0, n), st.just(n))))
def test_proportion_interval_is_the_general_algorithms(counts):
    row = log_odds(*counts, reduced=True, alpha=0.1)
    expected = special.expit([row["ciLow"], row["ciHigh"]])
    assert_allclose(proportion_interval(*counts, alpha=0.1), expected, rtol=1e-7)


def test_proportion_interval_inverts_the_papers_formula():
    n, successes = 16, np.arange(17)
    a, average = 0.5 / n, successes / n
    odds = (average + a) / (1 - average + a)
    for end, z in zip(proportion_interval(successes, n), [1.959964, -1.959964], strict=True):
        gap = np.log(odds) - special.logit(end)
        t = np.sqrt(n * (average + a) * (1 - average + a)) / (1 + 2 * a) * gap
        factor = (1 - average + a) ** 1.5 / (8 * np.sqrt(n * (average + a)) * (1 + 2 * a))
        assert_allclose(t - factor * (odds**2 * (gap - 4) - 6 * odds * gap + gap + 4), z)


@pytest.mark.parametrize(
    "counts", [(3, 2), (-1, 2), (0.3, 10), (0, 0), (np.nan, 2), (1, np.inf), ([1, 2], [3, 4, 5])]
)
def test_impossible_counts_are_refused(counts):
    with pytest.raises(InputError, match="successes"):
        proportion_interval(*counts)
