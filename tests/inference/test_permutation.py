from dataclasses import astuple, replace

import numpy as np
import pytest
from msgspec.structs import replace as changed
from scipy import stats

import naive
from permuted import describe_alone, permuted
from waldmap.base.engine import Engine
from waldmap.inference import permutation, wald
from waldmap.inference.conditional.permutation import ConditionalPermutation, Draw
from waldmap.inference.estimates import estimate
from waldmap.inference.null_fit import fit_null
from waldmap.inference.permutation import null_maxima
from waldmap.inference.problem import Hypothesis, Layout, Problem
from waldmap.inference.seeds import permutation_generator
from waldmap.inference.space.cluster_table import Anatomy
from waldmap.inference.term import Statistics
from waldmap.stats.bits import pack
from waldmap.stats.fit import fit_patterns, fit_prepared

CORRECTIONS = ("logpFWE", "logpSize", "logpMass", "logpTFCE")
LAST = np.eye(4)[3]
SITES = np.array(list("abc" * 10))


def corrected_p(problem, layout, weight, settings, permutations, blocks=None):
    hypothesis = Hypothesis(weight, blocks)
    null = null_maxima(problem, layout, hypothesis, range(permutations), settings, Engine())
    estimates = estimate(problem, weight[None], Engine())
    statistics = Statistics.of_term(estimates, 0, settings.alpha)
    if settings.statistic == "score":
        statistics.values["score"] = fit_null(problem, hypothesis, Engine()).score
    anatomy = Anatomy(layout, np.eye(4), np.ones(layout.shape, int), 1)
    found = describe_alone(statistics, anatomy, settings, null)
    return 10 ** -np.array([found.maps[name] for name in CORRECTIONS], float), found, null


@pytest.fixture(params=["tstar", "score"])
def either(request, settings):
    return changed(settings, statistic=request.param)


@pytest.mark.parametrize("blocks", [None, SITES], ids=["free", "blocks"])
def test_p_values_equal_a_naive_loop(
    blocks, make_study, design, either, naive_clusters, naive_tfce
):
    (problem, layout), settings = make_study(design), either
    threshold = stats.norm.isf(settings.cluster_p / 2)

    def statistics(column):
        fit = fit_patterns(problem.bits, np.column_stack([design[:, :3], column]), LAST[None])
        values = fit.tstar[:, 0]
        if settings.statistic == "score":
            values = naive.scores(design[:, :3], column[:, None], problem.bits, "probit")
        volume, size, mass = np.zeros((3, *layout.shape))
        volume.ravel()[layout.voxels] = values[layout.pattern_of_voxel]
        for mask in naive_clusters(volume, threshold, 6):
            size[mask], mass[mask] = mask.sum(), np.sum(np.abs(volume[mask]) - threshold)
        volumes = np.abs(volume), size, mass, naive_tfce(volume, 6)
        return np.array([volume.ravel()[layout.voxels] for volume in volumes])

    observed = statistics(design[:, 3])
    as_large = np.ones(observed.shape)
    for column in permuted(design, LAST, 19, blocks, seed=settings.seed)[:, :, 3]:
        as_large += statistics(column).max(axis=1, keepdims=True) >= observed
    p, found, _ = corrected_p(problem, layout, LAST, settings, 19, blocks)
    np.testing.assert_allclose(p, as_large / 20, rtol=1e-6)
    assert (p.min(axis=1) < 1).all()

    structure = np.zeros(layout.shape)
    structure.ravel()[layout.voxels] = found.maps[settings.statistic]
    masks = [mask.ravel()[layout.voxels] for mask in naive_clusters(structure, threshold, 6)]
    masks.sort(key=lambda mask: -observed[2, mask][0])
    smallest = [(as_large / 20)[:, mask].min(axis=1) for mask in masks]
    np.testing.assert_allclose(found.clusters[["pFWE", "pSize", "pMass", "pTFCE"]], smallest)


def test_maxima_do_not_depend_on_shards(make_study, design, either):
    (problem, layout), settings = make_study(design), either

    def run(indices, threads=1, seed=3, blocks=SITES):
        seeded = changed(settings, seed=seed)
        null = null_maxima(
            problem, layout, Hypothesis(LAST, blocks), indices, seeded, Engine(threads)
        )
        return np.column_stack([*astuple(null)[:6], null.uncorrected.reshape(-1, 8)]).T

    whole = run(range(9))
    shards = [run(range(2), 2), run(range(2, 2)), run(range(2, 9), 2)]
    np.testing.assert_array_equal(np.hstack(shards), whole)
    np.testing.assert_array_equal(run(range(9), blocks=np.tile([7, 1, 4], 10)), whole)
    assert len({*whole[0], *run(range(9), seed=4)[0]}) == 18


def test_permutations_are_uniform_within_blocks():
    blocks = np.array(list("abaabc"))
    orders = (
        permuted(np.vander(np.arange(6.0), 2), [1, 0], 1200, blocks)[:, :, 0].round().astype(int)
    )
    assert (blocks[orders] == blocks).all()
    assert (np.sort(orders) == np.arange(6)).all()
    counts = np.unique(orders, axis=0, return_counts=True)[1]
    assert len(counts) == 12
    assert stats.chisquare(counts).pvalue > 0.001


@pytest.mark.parametrize("estimator", ["mean", "jeffreys", "median"])
@pytest.mark.parametrize("seed", range(3))
def test_permutations_that_reproduce_the_data_always_count(estimator, seed, make_study, settings):
    # One pair can be swapped, which mirrors the covariate: both permutations tie.
    covariate = np.append([0.7, -0.1], np.full(10, 0.3))
    design = np.column_stack([np.ones(12), covariate])
    problem, layout = make_study(design, estimator=estimator, seed=seed)
    blocks, settings = np.append([0, 0], np.arange(1, 11)), changed(settings, cluster_p=0.6)
    weight = np.array([0, 1.0])
    if estimator == "median":  # mirroring changes what the intercept means; the identity does not
        blocks, covariate[:] = np.arange(12) // 6, np.arange(12) % 6 == 0
        problem = replace(problem, design=np.column_stack([np.ones(12), covariate]))
    designs = permuted(problem.design, weight, 60, blocks, seed=settings.seed)
    ties = [abs(np.corrcoef(x[:, 1], covariate)[0, 1]) > 0.999 for x in designs]
    assert any(ties)
    p, found, null = corrected_p(problem, layout, weight, settings, 60, blocks)
    assert len(found.clusters)
    np.testing.assert_array_equal(null.ties, ties)
    assert p.min() >= (1 + sum(ties)) / 61 - 1e-6 and not null.failures.any()


def test_a_failed_fit_is_counted_and_raises_p(make_study, design, settings, monkeypatch):
    problem, layout = make_study(design)
    before, _, _ = corrected_p(problem, layout, LAST, settings, 12)
    calls = iter(range(12))

    def lose_the_peak(bits, model):
        fit = fit_prepared(bits, model)
        if next(calls, 0) % 2:
            fit.effect[np.abs(fit.tstar).argmax()] = np.nan
        return fit

    monkeypatch.setattr(wald, "fit_prepared", lose_the_peak)
    after, _, null = corrected_p(problem, layout, LAST, settings, 12)
    assert sorted(null.failures) == [0] * 6 + [1] * 6
    assert (after >= before).all()
    assert after.min() > 7 / 13 - 1e-6


def test_a_draw_that_loses_rank_is_drawn_again(make_study, either):
    design = np.column_stack([np.ones(8), np.arange(8) < 2, np.isin(np.arange(8), [0, 7])])
    hypothesis = Hypothesis(np.eye(3)[2])
    law = ConditionalPermutation(design, hypothesis).law
    first = [design[law.sources(permutation_generator(either.seed, i)), 2] for i in range(60)]
    assert any(np.array_equal(values, design[:, 1]) for values in first)
    assert (np.linalg.matrix_rank(permuted(design, np.eye(3)[2], 60, seed=either.seed)) == 3).all()
    null = null_maxima(*make_study(design), hypothesis, range(60), either, Engine())
    assert not null.failures.any()
    np.testing.assert_array_equal(np.isinf(null.peak), null.ties)
    assert null.ties.mean() < 0.25


@pytest.mark.parametrize("seed", range(4))
def test_a_score_that_ties_with_the_data_counts_despite_float32(seed, settings):
    # Twins have the same covariates. Each voxel has a mirror image with the twins' lesions
    # exchanged, so a permutation that exchanges all twins' values ties, by other sums.
    rng, pairs = np.random.default_rng(seed), 150
    others = np.column_stack([np.ones(2 * pairs), np.tile(rng.normal(size=(pairs, 2)), (2, 1))])
    x, half = rng.normal(size=2 * pairs), rng.random((20, 2 * pairs)) < 0.2
    bits = pack(np.vstack([half, np.roll(half, pairs, axis=1)]))
    problem = Problem(bits, np.column_stack([others, x]), "probit", "mean")
    layout = Layout((2, 2, 20), np.r_[0:20, 60:80], np.arange(40))
    settings = changed(settings, statistic="score", cluster_p=0.5)
    test = permutation.PermutationTest(problem, Hypothesis(LAST), settings, Engine())
    swapped = np.column_stack([others, np.roll(x, pairs)])
    test.permutation.draws = lambda *_: [Draw(swapped, test.permutation.split.regressors(swapped))]
    data, (tie,) = test.score.statistics(bits), test.values(test.draws(range(1)))
    assert (tie < np.roll(data, 20)).any()  # rounding does differ
    observed = permutation.map_maxima(data, layout, settings)
    (drawn,) = test.maxima(layout, range(1))
    assert (drawn[:4] >= observed).all()
    np.testing.assert_allclose(drawn[:4], observed, rtol=3e-3)


def test_only_the_chosen_corrections_are_computed(make_study, design, either):
    def maxima(*corrections):
        settings = changed(either, corrections=corrections)
        return astuple(
            null_maxima(*make_study(design), Hypothesis(LAST), range(3), settings, Engine())
        )

    whole, some = maxima("peak", "mass", "tfce"), maxima("mass")
    np.testing.assert_array_equal(whole[:3], some[:3])
    assert np.isnan(some[3]).all() and np.isfinite(whole[3]).all()
