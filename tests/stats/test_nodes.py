"""Interpolation nodes save time and decide nothing."""

import numpy as np
import pytest
from scipy import special

import naive
from waldmap.stats.bits import pack
from waldmap.stats.fit import fit_prepared
from waldmap.stats.prepared import prepare

RNG = np.random.default_rng(0)
COVARIATES = np.column_stack([RNG.normal(size=900), RNG.gamma(2, size=900), RNG.normal(size=900)])
# Two continuous covariates get exact nodes, and three get rough ones.
DESIGNS = {
    "exact": np.column_stack([np.ones(900), COVARIATES[:, :2]]),
    "rough": np.column_stack([np.ones(900), COVARIATES, RNG.random(900) < 0.4]),
}
# From mild slopes, which the nodes serve well, to steep ones, which they do not.
SLOPES = RNG.normal(size=(60, 2)) * np.geomspace(0.05, 4, 60)[:, None]
RESPONSES = RNG.random((60, 900)) < special.ndtr(SLOPES @ (COVARIATES[:, :2] - [0, 2]).T - 1.5)
RESPONSES[:2] = np.eye(900, dtype=bool)[[0, COVARIATES[:, 1].argmax()]]
BITS = pack(RESPONSES)


@pytest.fixture(params=DESIGNS)
def design(request):
    return DESIGNS[request.param]


def prepared(design, link="probit", estimator="mean"):
    return prepare(design, np.eye(design.shape[1]), link, estimator)


def statistics(bits, model):
    found = fit_prepared(bits, model)
    return np.stack([found.t, found.tstar])


def on_all_rows(model):
    return model._replace(nodes=None)


@pytest.mark.parametrize("link", ["probit", "logit", "cloglog"])
@pytest.mark.parametrize("estimator", ["mean", "jeffreys", "median"])
def test_every_result_is_a_root_on_all_rows(design, link, estimator):
    model = prepared(design, link, estimator)
    assert model.nodes.exact == (design is DESIGNS["exact"])
    found = fit_prepared(BITS, model)
    assert found.converged[2:].all()
    for y, beta in zip(RESPONSES[found.converged], found.effect[found.converged], strict=True):
        assert naive.scoring_step(design, y, beta, link, estimator)[1] < 1e-7
    exact = statistics(BITS[2:], on_all_rows(model))
    np.testing.assert_allclose(statistics(BITS[2:], model), exact, rtol=0, atol=1e-6)


def test_wrong_nodes_change_no_result(design):
    model = prepared(design)
    wrong = model._replace(nodes=model.nodes._replace(weights=np.roll(model.nodes.weights, 1, 0)))
    exact = statistics(BITS[2:], on_all_rows(model))
    np.testing.assert_allclose(statistics(BITS[2:], wrong), exact, rtol=0, atol=1e-7)


def test_neighbours_and_the_subjects_order_change_next_to_nothing(design):
    model, order = prepared(design), RNG.permutation(900)
    together = statistics(BITS, model)
    np.testing.assert_array_equal(statistics(BITS[::-7], model), together[:, ::-7])
    shuffled = prepared(design[order])
    np.testing.assert_allclose(statistics(pack(RESPONSES[:, order]), shuffled), together, atol=1e-7)


def test_the_nodes_give_the_sum_of_a_smooth_function(design):
    model = prepared(design)
    risk = special.ndtr(model.rows[:, -2:] @ [0.3, -0.2] - 1.5)
    nodes = np.abs(model.nodes.weights - 1).argmin(axis=0)  # a node stands for itself
    expected = pytest.approx(risk.sum(), rel=1e-9 if model.nodes.exact else 1e-5)
    assert risk[nodes] @ model.nodes.equations.totals == expected


@pytest.mark.parametrize("shape", [(40, 2), (2000, 8)])
def test_few_or_scattered_rows_get_no_nodes(shape):
    assert prepared(np.random.default_rng(1).normal(size=shape)).nodes is None


@pytest.mark.parametrize("contrasts", [0, 3])
def test_steep_slopes_take_no_more_passes_in_double_precision(contrasts):
    """Exact nodes miss a slope as steep as lesion volume's, and must not be relied on for it."""
    design, rng = DESIGNS["exact"], np.random.default_rng(2)
    bits = pack(rng.random((100, 900)) < special.ndtr(1.5 * design[:, 1] - 2.5))
    found = fit_prepared(bits, prepare(design, np.eye(3)[:contrasts], "probit", "mean"))
    assert found.converged.all()
    assert found.iterations.mean() < 1.3
