import numba
import numpy as np
import pytest

import naive
from waldmap.stats.simd.lanes import fill, get_lane, zeros
from waldmap.stats.simd.links import LINK_NAMES, link


@numba.njit
def evaluate(which, eta):
    values, out = zeros(4, eta), np.empty((4, len(eta)))
    for i in range(len(eta)):
        values[0], values[1], values[2], values[3] = link(which, fill(eta[i], eta))
        for kind in range(4):
            out[kind, i] = get_lane(values, kind, 3)
    return out


@pytest.mark.parametrize("name", LINK_NAMES)
def test_the_polynomials_match_scipy_far_into_the_tails(name):
    eta = np.linspace(-24, 5.5 if name == "cloglog" else 24, 4001)
    lambda1, lambda0, r, r_prime = evaluate(LINK_NAMES.index(name), eta)
    expected = naive.link_values(name, eta)
    np.testing.assert_allclose([lambda1, lambda0], expected[:2], rtol=1e-11)
    np.testing.assert_allclose(r, expected[2], rtol=1e-12, atol=1e-12)
    above, below = (naive.link_values(name, eta + h)[2] for h in (1e-5, -1e-5))
    np.testing.assert_allclose(r_prime, (above - below) / 2e-5, rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("name", LINK_NAMES)
def test_single_precision_follows_double(name):
    eta = np.linspace(-9, 3.5 if name == "cloglog" else 9, 1001, dtype=np.float32)
    single, double = (evaluate(LINK_NAMES.index(name), x) for x in (eta, eta.astype(np.float64)))
    np.testing.assert_allclose(single[:2], double[:2], rtol=2e-5)
    np.testing.assert_allclose(single[2:], double[2:], rtol=2e-6, atol=2e-6)


@pytest.mark.parametrize("which", range(len(LINK_NAMES)))
def test_an_outlier_weighs_nothing_and_nan_stays_nan(which):
    values = evaluate(which, np.array([-1e9, -1e3, 1e3, 1e9, np.nan]))
    assert np.isfinite(values[:, :-1]).all()
    weight = values[0] * values[1]
    assert ((weight[:-1] > 0) & (weight[:-1] < 1e-100)).all()
    assert np.isnan(weight[-1])
