"""The Jacobian and the last step, whose faults the later stages would otherwise hide."""

import numpy as np
import pytest
from scipy import special

import naive
from waldmap.stats.adjustment import adjust
from waldmap.stats.bits import pack
from waldmap.stats.fit import SETTLED, _converted, fit_prepared
from waldmap.stats.prepared import prepare
from waldmap.stats.search import DRAFT, Search

RNG = np.random.default_rng(0)
DESIGN = np.column_stack([np.ones(300), RNG.normal(size=(300, 2)), RNG.random(300) < 0.3])
RESPONSES = RNG.random((50, 300)) < special.ndtr(DESIGN[:, 1] - 1.8)
BITS = pack(RESPONSES)
LINKS = ["probit", "logit", "cloglog"]


def at_the_root(link, estimator):
    """A search that has taken the Jacobian there."""
    model = prepare(DESIGN, np.eye(4), link, estimator, few_fits=True)
    search, first = Search(model, _converted(model.equations, np.float32), None, BITS), np.arange(1)
    search.cautiously(first)
    root = search.states.estimates[:1].copy()
    search._solve(search._single, first, DRAFT, 1.0, newton=True)
    return model, search, root


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("estimator", ["mean", "jeffreys", "ml"])
def test_the_correction_inverts_the_twins_numerical_jacobian(link, estimator):
    model, search, root = at_the_root(link, estimator)
    z = model.rows[model.row_of_subject]

    def step(offset):
        return naive.scoring_step(z, RESPONSES[0], root[0] + offset, link, estimator)[0]

    jacobian = np.transpose([step(-h) - step(h) for h in 1e-5 * np.eye(4)]) / 2e-5
    product = search.states.corrections[0].reshape(4, 4) @ jacobian
    approximate = estimator == "mean" and link != "logit"
    np.testing.assert_allclose(product, np.eye(4), atol=2e-2 if approximate else 1e-4)


@pytest.mark.parametrize("link", LINKS)
def test_a_short_last_step_gives_the_roots_statistics_and_a_long_one_is_not_believed(link):
    model, search, root = at_the_root(link, "jeffreys")
    estimates, found = root + np.array([[1e-6], [1e-4]]), np.empty((2, 17))
    first = np.zeros(2, np.int64)
    given = model.equations, model.contrasts, search.lesions, first
    adjust(*given, search.states.corrections[first], estimates, found)
    assert found[0, 0] < SETTLED < found[1, 0]
    effect, se, shift, scale = found[0, 1:].reshape(4, 4).T
    beta = naive.fit(DESIGN, RESPONSES[0], link, "jeffreys")
    expected = naive.statistics(DESIGN, beta, np.eye(4), link, "jeffreys")
    ours = effect, se, effect / se, shift + scale * effect / se
    np.testing.assert_allclose(ours, expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize("link", LINKS)
def test_most_fits_need_one_step_in_double_precision(link):
    found = fit_prepared(BITS, prepare(DESIGN, np.eye(4), link, "mean"))
    assert np.median(found.iterations) == 1
