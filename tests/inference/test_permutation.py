from dataclasses import astuple, replace

import numpy as np
import pytest
from msgspec.structs import replace as changed
from scipy import stats

from waldmap.base.engine import Engine
from waldmap.base.errors import InputError
from waldmap.inference import permutation
from waldmap.inference.estimates import estimate
from waldmap.inference.permutation import null_maxima
from waldmap.inference.seeds import permutation_generator
from waldmap.inference.shuffling import Shuffler, check_blocks
from waldmap.inference.term import describe_term
from waldmap.stats.fit import fit_patterns, fit_prepared

CORRECTIONS = ("logpFWE", "logpSize", "logpMass", "logpTFCE")
LAST = np.eye(4)[3]
SITES = np.array(list("abc" * 10))


def corrected_p(problem, layout, weight, settings, permutations, blocks=None):
    null = null_maxima(problem, layout, weight, range(permutations), settings, blocks, Engine())
    found = describe_term(
        estimate(problem, weight[None], Engine()), 0, layout, settings,
        null=null, affine=np.eye(4), counts=np.ones(layout.shape, int), voxel_mm3=1,
    )  # fmt: skip
    return 10 ** -np.array([found.maps[name] for name in CORRECTIONS], float), found, null


@pytest.mark.parametrize("blocks", [None, SITES], ids=["free", "blocks"])
def test_p_values_equal_a_naive_loop(
    blocks, make_study, design, settings, naive_clusters, naive_tfce
):
    problem, layout = make_study(design)
    threshold = stats.norm.isf(settings.cluster_p / 2)

    def statistics(column):
        fit = fit_patterns(problem.bits, np.column_stack([design[:, :3], column]), LAST[None])
        volume, size, mass = np.zeros((3, *layout.shape))
        volume.ravel()[layout.voxels] = fit.tstar[layout.pattern_of_voxel, 0]
        for mask in naive_clusters(volume, threshold, 6):
            size[mask], mass[mask] = mask.sum(), np.sum(np.abs(volume[mask]) - threshold)
        volumes = np.abs(volume), size, mass, naive_tfce(volume, 6)
        return np.array([volume.ravel()[layout.voxels] for volume in volumes])

    others = design[:, :3]
    if blocks is not None:
        others = np.column_stack([others, blocks == "a", blocks == "b"])
    residual = design[:, 3] - others @ np.linalg.lstsq(others, design[:, 3])[0]
    observed, shuffler = statistics(design[:, 3]), Shuffler(design, LAST, blocks)
    as_large = np.ones(observed.shape)
    for i in range(19):
        column = design[:, 3] - residual + residual[shuffler.order(settings.seed, i)]
        as_large += statistics(column).max(axis=1, keepdims=True) >= observed
    p, found, _ = corrected_p(problem, layout, LAST, settings, 19, blocks)
    np.testing.assert_allclose(p, as_large / 20, rtol=1e-6)
    assert (p.min(axis=1) < 1).all()

    structure = np.zeros(layout.shape)
    structure.ravel()[layout.voxels] = found.maps["tstar"]
    masks = [mask.ravel()[layout.voxels] for mask in naive_clusters(structure, threshold, 6)]
    masks.sort(key=lambda mask: -observed[2, mask][0])
    smallest = [(as_large / 20)[:, mask].min(axis=1) for mask in masks]
    np.testing.assert_allclose(found.clusters[["pFWE", "pSize", "pMass", "pTFCE"]], smallest)


def test_maxima_do_not_depend_on_shards(make_study, design, settings):
    problem, layout = make_study(design)

    def run(indices, threads=1, seed=3, blocks=SITES):
        seeded = changed(settings, seed=seed)
        null = null_maxima(problem, layout, LAST, indices, seeded, blocks, Engine(threads))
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
        astuple(null_maxima(case, layout, weight, range(5), settings, None, Engine()))
        for case, weight in cases
    )
    np.testing.assert_allclose(first, second, rtol=1e-5)


def test_permutations_are_uniform_within_blocks():
    blocks = np.array(list("abaabc"))
    shuffler = Shuffler(np.vander(np.arange(6.0), 2), np.array([1.0, 0]), blocks)
    orders = np.array([shuffler.order(0, i) for i in range(1200)])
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
    shuffler = Shuffler(problem.design, weight, blocks)
    designs = [shuffler.permuted(settings.seed, i) for i in range(60)]
    ties = [estimator != "median" or np.allclose(x, problem.design) for x in designs]
    assert any(ties)
    _, found, null = corrected_p(problem, layout, weight, settings, 60, blocks)
    tstar = fit_patterns(problem.bits, problem.design, weight[None], estimator=estimator).tstar
    observed = permutation.map_maxima(tstar[layout.pattern_of_voxel, 0], layout, settings)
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


def test_a_design_that_loses_rank_counts_as_failed(make_study, settings):
    design = np.column_stack([np.ones(4), [0, 0, 1, 1], [0, 1, 0, 1]])
    problem, layout = make_study(design)
    null = null_maxima(problem, layout, np.eye(3)[2], range(20), settings, None, Engine())
    labels = Shuffler(design, np.eye(3)[2], None).labels
    dealt = [labels.deal(permutation_generator(settings.seed, i).random(4)) for i in range(20)]
    lost = np.array([values[0] == values[1] for values in dealt])
    assert 0 < lost.sum() < 20
    np.testing.assert_array_equal(null.failures, lost * len(problem.bits))
    np.testing.assert_array_equal(np.isinf(astuple(null)[:4]), [lost] * 4)


def test_what_permutation_cannot_test(make_study, design, settings):
    def refused(design, weights, blocks=None):
        labels = [f"w{i}" for i in range(len(weights))]
        problems = check_blocks(design, np.array(weights, float), labels, blocks)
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
        null_maxima(*make_study(design), np.eye(4)[2], range(2), settings, design[:, 2], Engine())
