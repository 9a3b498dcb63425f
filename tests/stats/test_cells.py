"""Factors are summed over by cell, whatever their coding, and the results are the twin's."""

import numpy as np
import pytest
from scipy import linalg, special

import naive
from waldmap.stats.basis import own_columns, split_design
from waldmap.stats.bits import pack
from waldmap.stats.fit import fit_coefficients, fit_prepared
from waldmap.stats.prepared import prepare

RNG, N = np.random.default_rng(0), 700
AGE, VOLUME, SEX = RNG.normal(60, 10, N), RNG.normal(size=N), 1.0 * (RNG.random(N) < 0.4)
SITES = np.eye(4)[np.append(RNG.choice(3, N - 1, p=[0.7, 0.25, 0.05]), 3)]  # the last has one
ONE = np.ones(N)
# Each with the number of columns that vary within its cells.
DESIGNS = {
    "treatment": ([ONE, AGE, SITES[:, 1:], VOLUME, SEX], 2),
    "helmert": ([AGE, VOLUME, SITES @ linalg.helmert(4).T, ONE], 2),
    "no intercept": ([VOLUME, SITES], 1),
    "no constant": ([VOLUME, AGE, SEX], 2),
    "interaction": ([ONE, VOLUME, SITES[:, 1:], SEX, SEX * VOLUME], 2),
    "factors alone": ([ONE, SITES[:, 1:], SEX], None),
}
RESPONSES = RNG.random((40, N)) < special.ndtr(np.linspace(0, 1.5, 40)[:, None] * VOLUME - 2)


@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.parametrize(
    ("link", "estimator"), [("probit", "mean"), ("logit", "median"), ("cloglog", "jeffreys")]
)
def test_agrees_with_the_naive_twin(name, link, estimator):
    columns, varying = DESIGNS[name]
    design = np.column_stack(columns)
    weights = np.eye(design.shape[1])
    model = prepare(design, weights, link, estimator, few_fits=True)
    assert varying in (None, model.equations.rows.values.shape[1] - 1)
    found = fit_prepared(pack(RESPONSES), model)
    beta = naive.fit(design, RESPONSES[-1], link, estimator)
    expected = naive.statistics(design, beta, weights, link, estimator)
    ours = [values[-1] for values in (found.effect, found.se, found.t, found.tstar)]
    np.testing.assert_allclose(ours, expected, rtol=0, atol=1e-6)
    apart = fit_prepared(pack(RESPONSES[::-3]), model._replace(contrasts=model.contrasts[1:2]))
    np.testing.assert_array_equal(apart.estimates, found.estimates[::-3])
    np.testing.assert_allclose(apart.tstar, found.tstar[::-3, 1:2], rtol=0, atol=1e-11)


@pytest.mark.parametrize(
    ("tested", "varying"), [([0, 1, 0, 0, 0, 0, 0], 1), ([0, 0, 1, -1, 0, 0, 0], 3)]
)
def test_a_null_model_keeps_its_factors_and_its_fit(tested, varying):
    design = np.column_stack(DESIGNS["treatment"][0])
    others = split_design(design, np.array([tested], float))[1]
    model = prepare(own_columns(others, design), others[:0], "probit", "mean")
    assert model.equations.rows.values.shape[1] - 1 == varying
    eta = fit_coefficients(pack(RESPONSES[::13]), model) @ model.rows[model.row_of_subject].T
    expected = [others @ naive.fit(others, y, "probit", "mean") for y in RESPONSES[::13]]
    np.testing.assert_allclose(eta, expected, rtol=0, atol=1e-6)


def test_a_null_model_may_have_no_columns():
    others = own_columns(np.empty((N, 0)), VOLUME[:, None])
    model = prepare(others, others[:0], "probit", "mean")
    assert fit_coefficients(pack(RESPONSES), model).shape == (40, 0)
