import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from waldmap.inference.pvalues import fdr_logp, normal_logp, permutation_p


def test_logp_is_two_sided():
    z = np.array([-8, -1.959963984540054, 0, 0.3, 5])
    np.testing.assert_allclose(10 ** -normal_logp(z), 2 * stats.norm.sf(np.abs(z)), rtol=1e-12)
    assert not np.signbit(normal_logp(z)).any()


@pytest.mark.parametrize("z", [40.0, 300.0, 1e4])
def test_logp_follows_the_tail_series_where_p_underflows(z):
    log_p = -z * z / 2 + np.log(np.sqrt(2 / np.pi) / z * (1 - z**-2 + 3 * z**-4))
    logp = normal_logp(np.array([z, 0.0]))
    assert logp[0] == pytest.approx(-log_p / np.log(10), rel=1e-10)
    assert fdr_logp(logp, np.array([1, 99]), "bh")[0] == pytest.approx(logp[0] - 2, rel=1e-12)


@pytest.mark.parametrize("method", ["bh", "by"])
@given(
    st.lists(
        st.tuples(st.floats(0, 12) | st.sampled_from([np.nan, 2.0]), st.integers(1, 40)), min_size=1
    )
)
def test_fdr_over_patterns_equals_scipy_over_voxels(method, tests):
    logp, voxels = map(np.array, zip(*tests, strict=True))
    p = np.repeat(10**-logp, voxels)
    expected = stats.false_discovery_control(np.nan_to_num(p, nan=1), method=method)
    found = np.repeat(10 ** -fdr_logp(logp, voxels, method), voxels)
    np.testing.assert_allclose(found, np.where(np.isnan(p), np.nan, expected), rtol=1e-11)


def test_permutation_p_counts_ties_and_failures():
    p = permutation_p(np.array([0, 2, 2.5, 9, np.nan]), np.array([3, np.inf, 1, 2]))
    np.testing.assert_array_equal(p, [1, 4 / 5, 3 / 5, 2 / 5, np.nan])
