from dataclasses import astuple, replace
from types import SimpleNamespace

import numpy as np
import pytest
from msgspec.structs import replace as changed
from scipy import stats

import naive
from waldmap.base.engine import Engine
from waldmap.base.errors import InputError
from waldmap.inference import permutation
from waldmap.inference.estimates import estimate
from waldmap.inference.permutation import null_maxima
from waldmap.inference.problem import Hypothesis, Layout, Problem
from waldmap.inference.redraw.shuffler import Shuffler
from waldmap.inference.space.cluster_table import Anatomy
from waldmap.inference.term import Statistics, describe_term
from waldmap.stats.bits import pack
from waldmap.stats.fit import fit_patterns, fit_prepared

CORRECTIONS = ("logpFWE", "logpSize", "logpMass", "logpTFCE")
LAST = np.eye(4)[3]
SITES = np.array(list("abc" * 10))


def corrected_p(problem, layout, weight, settings, permutations, blocks=None):
    hypothesis = Hypothesis(weight, blocks)
    null = null_maxima(problem, layout, hypothesis, range(permutations), settings, Engine())
    estimates = estimate(problem, weight[None], Engine(), scored=[hypothesis])
    statistics = Statistics.of_term(estimates, 0, settings.alpha)
    if settings.statistic == "score":
        statistics.values["score"] = estimates.score[:, 0]
    anatomy = Anatomy(layout, np.eye(4), np.ones(layout.shape, int), 1)
    found = describe_term(statistics, anatomy, settings, null)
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

    observed, shuffler = statistics(design[:, 3]), Shuffler(design, Hypothesis(LAST, blocks))
    as_large = np.ones(observed.shape)
    for i in range(19):
        column = shuffler.permuted(settings.seed, i)[:, 3]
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
        return np.array(astuple(null))

    whole = run(range(9))
    shards = [run(range(2), 2), run(range(2, 2)), run(range(2, 9), 2)]
    np.testing.assert_array_equal(np.hstack(shards), whole)
    np.testing.assert_array_equal(run(range(9), blocks=np.tile([7, 1, 4], 10)), whole)
    assert len({*whole[0], *run(range(9), seed=4)[0]}) == 18


def test_a_contrast_equals_its_reparametrised_coefficient(make_study, design, settings):
    problem, layout = make_study(design)
    # β₁x₁ + β₃x₃ = (β₁ − 2β₃)x₁ + β₃(x₃ + 2x₁), here also in other units and far from zero.
    other = design.copy()
    other[:, 3] += 2 * design[:, 1]
    other[:, 1] = 1e6 * (design[:, 1] + 1e4)
    cases = (problem, np.array([0, 1, 0, -2])), (replace(problem, design=other), np.eye(4)[1])
    first, second = (
        astuple(null_maxima(case, layout, Hypothesis(weight), range(5), settings, Engine()))
        for case, weight in cases
    )
    np.testing.assert_allclose(first, second, rtol=1e-5)


def test_permutations_are_uniform_within_blocks():
    blocks = np.array(list("abaabc"))
    shuffler = Shuffler(np.vander(np.arange(6.0), 2), Hypothesis(np.array([1.0, 0]), blocks))
    orders = np.array([shuffler.permuted(0, i)[:, 0].round().astype(int) for i in range(1200)])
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
    shuffler = Shuffler(problem.design, Hypothesis(weight, blocks))
    designs = [shuffler.permuted(settings.seed, i) for i in range(60)]
    ties = [estimator != "median" or np.allclose(x, problem.design) for x in designs]
    assert any(ties)
    _, found, null = corrected_p(problem, layout, weight, settings, 60, blocks)
    tstar = fit_patterns(problem.bits, problem.design, weight[None], estimator=estimator).tstar
    observed = permutation.map_maxima(tstar[:, 0], layout, settings)
    assert len(found.clusters)
    for maxima, value in zip(astuple(null)[:4], observed, strict=True):
        assert (maxima[ties] >= value).all()
        np.testing.assert_allclose(maxima[ties], value, rtol=1e-3)


def test_a_failed_fit_is_counted_and_raises_p(make_study, design, settings, monkeypatch):
    problem, layout = make_study(design)
    before, _, _ = corrected_p(problem, layout, LAST, settings, 12)
    calls = iter(range(12))

    def lose_the_peak(bits, model):
        fit = fit_prepared(bits, model)
        if next(calls) % 2:
            fit.effect[np.abs(fit.tstar).argmax()] = np.nan
        return fit

    monkeypatch.setattr(permutation, "fit_prepared", lose_the_peak)
    after, _, null = corrected_p(problem, layout, LAST, settings, 12)
    assert sorted(null.failures) == [0] * 6 + [1] * 6
    assert (after >= before).all()
    assert after.min() > 7 / 13 - 1e-6


def test_a_design_that_loses_rank_counts_as_failed(make_study, either):
    settings, hypothesis = either, Hypothesis(np.eye(3)[2])
    design = np.column_stack([np.ones(4), [0, 0, 1, 1], [0, 1, 0, 1]])
    problem, layout = make_study(design)
    null = null_maxima(problem, layout, hypothesis, range(20), settings, Engine())
    shuffler = Shuffler(design, hypothesis)
    dealt = [design[:, 2] + shuffler.change(settings.seed, i)[:, 0] for i in range(20)]
    lost = np.array([values[0] == values[1] for values in dealt])
    assert 0 < lost.sum() < 20
    np.testing.assert_array_equal(null.failures, lost * len(problem.bits))
    np.testing.assert_array_equal(np.isinf(astuple(null)[:4]), [lost] * 4)


def test_what_permutation_cannot_test(make_study, design, settings):
    def refused(design, weights, blocks=None):
        shufflers = (Shuffler(design, Hypothesis(np.array(w, float), blocks)) for w in weights)
        problems = filter(
            None, (shuffler.obstacle(f"w{i}") for i, shuffler in enumerate(shufflers))
        )
        return [(problem.split("'")[1], problem.split("`")[1]) for problem in problems]

    assert refused(design, np.eye(4)) == [("w0", "inference.permutations")]
    assert refused(design, np.eye(4)[1:], SITES) == []
    assert refused(design, np.eye(4)[1:], design[:, 2]) == [("w1", "inference.blocks")]
    assert refused(design, [LAST], np.arange(30)) == [("w0", "inference.blocks")]
    cell_means = np.column_stack([design[:, 2], 1 - design[:, 2], design[:, 1]])
    weights = [[1, 0, 0], [1, -1, 0], [0, 0, 1]]
    assert refused(cell_means, weights) == [("w0", "inference.permutations")]
    assert refused(design[:, 1:2], [[1]]) == [("w0", "inference.permutations")]
    with pytest.raises(InputError, match="does not vary within any block"):
        null_maxima(
            *make_study(design),
            Hypothesis(np.eye(4)[2], design[:, 2]),
            range(2),
            settings,
            Engine(),
        )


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
    shuffler = Shuffler(problem.design, Hypothesis(LAST))
    shuffler.scheme = SimpleNamespace(change=lambda _: (np.roll(x, pairs) - x)[:, None])
    scores = permutation.Scores.of(problem, shuffler, Engine())
    data, (tie,) = scores.test.statistics(bits, scores.fits)[0], scores.draw(0, range(1))
    assert (tie < np.roll(data, 20)).any()  # rounding does differ
    observed = permutation.map_maxima(data, layout, settings)
    (drawn,) = permutation.draw_maxima(scores, layout, settings, range(1))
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
