import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from waldmap.stats.links import LINKS

DISTRIBUTIONS = {"probit": stats.norm, "logit": stats.logistic, "cloglog": stats.gumbel_l}


@pytest.mark.parametrize("name", LINKS)
def test_links_match_scipy_distributions_far_into_the_tails(name):
    link, distribution = LINKS[name], DISTRIBUTIONS[name]
    eta = np.linspace(-35, 35, 141)
    assert_allclose(link.log_mean(eta), distribution.logcdf(eta), rtol=1e-12, atol=1e-16)
    assert_allclose(link.log_complement(eta), distribution.logsf(eta), rtol=1e-12)
    assert_allclose(link.log_density(eta), distribution.logpdf(eta), rtol=1e-12)
    mean = np.array([1e-30, 0.01, 0.5, 0.999])
    assert_allclose(link.quantile(mean), distribution.ppf(mean), rtol=1e-12)


@pytest.mark.parametrize("name", LINKS)
def test_r_and_its_derivative_match_differences(name):
    link, eta, step = LINKS[name], np.linspace(-6, 4, 21), 1e-5
    for function, derivative in [(link.log_density, link.r), (link.r, link.r_prime)]:
        difference = (function(eta + step) - function(eta - step)) / (2 * step)
        assert_allclose(derivative(eta), difference, rtol=1e-8, atol=1e-9)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", LINKS)
def test_links_stay_finite_at_absurd_predictors(name):
    link, eta = LINKS[name], np.array([-1e4, -800, 800, 1e4])
    for function in (link.log_mean, link.log_complement, link.log_density, link.r, link.r_prime):
        assert np.isfinite(function(eta)).all()
    assert_allclose(np.exp(link.log_mean(eta)), [0, 0, 1, 1])
