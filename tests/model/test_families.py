"""Every family's formulas against SciPy's distributions, quadrature and differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from waldmap.model.beta import Beta
from waldmap.model.fit import fit
from waldmap.model.general import location_adjust
from waldmap.model.glm import MEAN_LINKS, Binomial, Gamma, Gaussian, Poisson
from waldmap.model.regression import Regression
from waldmap.stats.links import LINKS

MEANS = {
    "probit": stats.norm.cdf,
    "logit": stats.logistic.cdf,
    "cloglog": stats.gumbel_l.cdf,
    "log": np.exp,
    "identity": lambda eta: eta,
    "inverse": lambda eta: 1 / eta,
    "sqrt": lambda eta: eta**2,
}
DISTRIBUTIONS = {
    "binomial": lambda mu: stats.binom(5, mu),
    "poisson": stats.poisson,
    "gamma": lambda mu, phi: stats.gamma(1 / phi, scale=mu * phi),
    "gaussian": lambda mu, phi: stats.norm(mu, np.sqrt(phi)),
    "beta": lambda mu, gamma: stats.beta(mu * np.exp(gamma), (1 - mu) * np.exp(gamma)),
}
ETA = {"log": 1.5, "identity": 6.0, "inverse": 0.2, "sqrt": 2.5}
CASES = [
    *((family, link) for family in ("binomial", "beta") for link in LINKS),
    *(("poisson", link) for link in ("log", "identity", "sqrt")),
    *((f, link) for f in ("gamma", "gaussian") for link in ("log", "identity", "inverse")),
]
pytestmark = pytest.mark.parametrize(("name", "link"), CASES)


def make(name, link, rows):
    eta = [ETA.get(link, -0.4), *{"beta": [3.0], "gamma": [0.2], "gaussian": [0.7]}.get(name, [])]
    if name == "binomial":
        family = Binomial(LINKS[link], np.full(rows, 5.0))
    elif name == "beta":
        family = Beta(LINKS[link])
    else:
        family = {"poisson": Poisson, "gamma": Gamma, "gaussian": Gaussian}[name](MEAN_LINKS[link])
    return family, np.tile(eta, (rows, 1))


def distribution(name, link, eta):
    return DISTRIBUTIONS[name](MEANS[link](eta[0]), *eta[1:])


def gradient(function, eta):
    steps = 1e-6 * np.eye(eta.shape[-1])
    return np.stack([(function(eta + h) - function(eta - h)) / 2e-6 for h in steps], axis=-1)


def test_score_information_and_skewness_are_what_they_are_defined_as(name, link):
    centre = make(name, link, 1)[1][0]
    law, discrete = distribution(name, link, centre), name in ("binomial", "poisson")
    if discrete:
        response = np.arange(6.0 if name == "binomial" else 60.0)
        mass = law.pmf(response)
    else:
        nodes, weights = np.polynomial.legendre.leggauss(200)
        low, high = law.ppf(1e-14), law.isf(1e-14)
        response = low + (high - low) * (nodes + 1) / 2
        mass = weights * (high - low) / 2 * law.pdf(response)
    family, eta = make(name, link, len(response))
    y = family.prepare(response)

    def log_density(at):
        law = distribution(name, link, at)
        return law.logpmf(response) if discrete else law.logpdf(response)

    score = family.score(eta, y)
    assert_allclose(score, gradient(log_density, centre), rtol=1e-6, atol=1e-6)
    own = gradient(lambda at: family.log_likelihood(at, y), eta)
    assert_allclose(score, own, rtol=1e-6, atol=1e-6)
    outer = score[:, :, None] * score[:, None, :]
    assert_allclose(family.weights(eta)[0], np.tensordot(mass, outer, 1), rtol=1e-7, atol=1e-8)
    hessian = gradient(lambda at: family.score(at, y), eta)
    skewness = np.einsum("n,nab,nu->abu", mass, outer + hessian, score)
    assert_allclose(family.skewness(eta)[0], skewness, rtol=1e-6, atol=1e-5)


def test_simulation_follows_the_distribution(name, link):
    family, eta = make(name, link, 20_000)
    y = family.simulate(eta, np.random.default_rng(1))
    if name == "beta":
        assert_allclose(np.exp(y).sum(axis=1), 1)
        y = np.exp(y[:, 0])
    law = distribution(name, link, eta[0])
    cuts = law.ppf([0.05, 0.3, 0.5, 0.7, 0.95])
    assert_allclose((y[:, None] <= cuts).mean(axis=0), law.cdf(cuts), atol=0.012)


@pytest.mark.parametrize("estimator", ["ml", "mean"])
def test_numerical_and_analytic_adjustments_agree(name, link, estimator):
    rng = np.random.default_rng(2)
    family, eta = make(name, link, 20)
    design = np.column_stack([np.ones(20), rng.uniform(-1, 1, 20), np.arange(20) % 2])
    eta[:, 0] *= design @ [1, 0.3, 0.2]
    others = [design[:, : 2 if name == "beta" else 1]] * (eta.shape[1] - 1)
    model = Regression(family, [design, *others])
    wald = fit(model, family.simulate(eta, rng), estimator).wald
    to_theta = np.linalg.inv(model.contrasts)

    def bias(coefficients):
        theta = to_theta @ coefficients
        covariance = np.linalg.inv(model.information(theta))
        return -model.contrasts @ covariance @ model.score_adjustment(theta, covariance)

    numerical = location_adjust(
        wald.estimate,
        lambda coefficients: to_theta.T @ model.information(to_theta @ coefficients) @ to_theta,
        bias if estimator == "ml" else None,
    )
    tested = 5 if name == "beta" else 3
    for column, values in wald.columns(0.05).items():
        assert_allclose(numerical[column][:tested], values[:tested], rtol=1e-8, atol=1e-9)
