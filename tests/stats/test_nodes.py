"""Interpolation nodes save time and decide nothing."""

import numpy as np
import pytest
from scipy import special

import naive
from waldmap.stats.bits import pack
from waldmap.stats.fit import fit_prepared
from waldmap.stats.prepared import prepare

RNG = np.random.default_rng(0)
DESIGN = np.column_stack([np.ones(900), RNG.normal(size=900), RNG.gamma(2, size=900)])
# From mild slopes, which the nodes serve well, to steep ones, which they do not.
SLOPES = RNG.normal(size=(60, 2)) * np.geomspace(0.05, 4, 60)[:, None]
RESPONSES = RNG.random((60, 900)) < special.ndtr(SLOPES @ (DESIGN[:, 1:] - [0, 2]).T - 1.5)
RESPONSES[:2] = np.eye(900, dtype=bool)[[0, DESIGN[:, 2].argmax()]]
BITS = pack(RESPONSES)


def statistics(bits, model):
    found = fit_prepared(bits, model)
    return np.stack([found.t, found.tstar])


def on_all_rows(model):
    return model._replace(nodes=model.nodes[:0], node_weights=model.node_weights[:, :0])


@pytest.mark.parametrize("link", ["probit", "logit", "cloglog"])
@pytest.mark.parametrize("estimator", ["mean", "jeffreys", "median"])
def test_every_result_is_a_root_on_all_rows(link, estimator):
    model = prepare(DESIGN, np.eye(3), link, estimator)
    assert 0 < len(model.nodes) < 300
    found = fit_prepared(BITS, model)
    assert found.converged[2:].all()
    for y, beta in zip(RESPONSES[found.converged], found.effect[found.converged], strict=True):
        assert naive.scoring_step(DESIGN, y, beta, link, estimator)[1] < 1e-7
    exact = statistics(BITS[2:], on_all_rows(model))
    np.testing.assert_allclose(statistics(BITS[2:], model), exact, rtol=0, atol=1e-6)


def test_wrong_nodes_change_no_result():
    model = prepare(DESIGN, np.eye(3), "probit", "mean")
    wrong = model._replace(node_weights=np.roll(model.node_weights, 1, axis=0))
    exact = statistics(BITS[2:], on_all_rows(model))
    np.testing.assert_allclose(statistics(BITS[2:], wrong), exact, rtol=0, atol=1e-7)


def test_neighbours_and_the_subjects_order_change_next_to_nothing():
    model, order = prepare(DESIGN, np.eye(3), "probit", "mean"), RNG.permutation(900)
    together = statistics(BITS, model)
    np.testing.assert_array_equal(statistics(BITS[::-7], model), together[:, ::-7])
    shuffled = prepare(DESIGN[order], np.eye(3), "probit", "mean")
    np.testing.assert_allclose(statistics(pack(RESPONSES[:, order]), shuffled), together, atol=1e-7)


def test_the_nodes_give_the_sum_of_a_smooth_function():
    model = prepare(DESIGN, np.eye(3), "probit", "mean")
    risk = special.ndtr(model.rows @ [-1.5, 0.3, -0.2])
    assert risk[model.nodes] @ model.node_totals == pytest.approx(risk.sum(), rel=1e-9)


@pytest.mark.parametrize("shape", [(40, 2), (2000, 5)])
def test_few_or_scattered_rows_get_no_nodes(shape):
    design = np.random.default_rng(1).normal(size=shape)
    assert not len(prepare(design, design[:0], "probit", "mean").nodes)
