"""What each way of drawing a variable keeps."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from permuted import designs as designs_of
from permuted import permutation_of, permuted
from waldmap.inference.conditional import residuals
from waldmap.inference.conditional.permutation import ConditionalPermutation
from waldmap.inference.problem import Hypothesis
from waldmap.inference.seeds import permutation_generator


@pytest.mark.parametrize("blocks", [None, np.arange(60) % 3], ids=["free", "blocks"])
def test_standardised_residuals_equal_a_naive_draw(blocks):
    rng = np.random.default_rng(0)
    v, block = rng.normal(size=60), np.zeros(60, int) if blocks is None else blocks
    x = 2 * v**3 + block + np.exp(-0.5 * v) * rng.normal(size=60)
    design, dummies = np.column_stack([np.ones(60), v, v**3, x]), np.eye(block.max() + 1)[block]
    others = np.column_stack([dummies, v, v**3])
    within = np.linalg.qr(others)[0][:, -2:]

    def residuals_and_sd(sd):
        weighted = others / sd[:, None]
        e = x - others @ np.linalg.lstsq(weighted, x / sd)[0]
        squares = e**2 / (1 - np.diag(weighted @ np.linalg.pinv(weighted)))

        def loss(slopes):
            log_variance = within @ slopes[:2] + dummies @ slopes[2:]
            prior = slopes[:2] @ slopes[:2] * 2 / (60 * residuals.VARIANCE_PRIOR)
            return np.sum(log_variance + squares / np.exp(log_variance)) + prior

        return e, np.exp(within @ optimize.minimize(loss, np.zeros(others.shape[1])).x[:2] / 2)

    e, sd = residuals_and_sd(residuals_and_sd(np.ones(60))[1])
    permutation = ConditionalPermutation(design, Hypothesis(np.eye(4)[3], blocks))
    np.testing.assert_allclose(permutation.law.sd, sd, rtol=1e-3)
    for i, found in enumerate(designs_of(permutation, 10)):
        generator, order = permutation_generator(0, i), np.empty(60, int)
        keys = generator.random(60)
        for members in map(np.flatnonzero, dummies.T):
            order[members] = members[stats.rankdata(keys[members]).astype(int) - 1]
        error = permutation.law.basis @ generator.normal(0, np.sqrt(2), 2)
        latent = x - e + sd * np.exp(error / 2) * (e / sd)[order]
        np.testing.assert_allclose(found[:, 3], latent, atol=5e-3)


@pytest.mark.parametrize("slope", [-0.6, 0.6])
def test_draws_keep_the_confounding_and_the_unequal_sd(slope):
    v, z = np.random.default_rng(0).normal(size=(2, 800))
    x = v + np.exp(slope * v) * z
    found = permuted(np.column_stack([np.ones(800), v, x]), [0, 0, 1])[:, :, 2]
    assert np.mean(found @ v / (v @ v)) == pytest.approx(1, abs=0.1)
    assert np.polyfit(v, np.log(found.std(axis=0)), 1)[0] == pytest.approx(slope, abs=0.12)


@pytest.mark.parametrize(
    ("shape", "kept"), [(np.exp, 1), (np.round, 1), (lambda x: np.maximum(x, 0), 0.75)]
)
def test_a_skewed_or_lumpy_regressor_keeps_its_values_in_each_block_and_its_confounding(
    shape, kept
):
    """A floor blurs the order both in the fit and in the matching, so it loses some confounding."""
    v, z = np.random.default_rng(0).normal(size=(2, 300))
    x, blocks = shape(0.7 * v + z), np.arange(300) // 150
    found = permuted(np.column_stack([np.ones(300), v, x]), [0, 0, 1], blocks=blocks)[:, :, 2]
    for half in (slice(150), slice(150, None)):
        np.testing.assert_allclose(np.sort(found[:, half]) - np.sort(x[half]), 0, atol=1e-12)
    assert (np.abs(found - x) > 1e-9).mean() > 0.5
    ranks = [stats.spearmanr(v, each).statistic for each in (x, *found)]
    assert np.mean(ranks[1:]) == pytest.approx(kept * ranks[0], abs=0.06)


def test_a_joint_test_keeps_a_factor_whole_confounded_and_within_blocks():
    v, z = np.random.default_rng(0).normal(size=(2, 400))
    level, blocks = np.digitize(v + z, [0, 1]), np.arange(400) % 7
    table = pd.DataFrame({"v": v, "g": pd.Categorical(level)})
    permutation, test = permutation_of(table, "v + g", ["g"], blocks=blocks)
    designs = designs_of(permutation, 40)
    levels = designs @ [0, 0, 1, 2]
    assert test.scheme == "swapped" and set(designs[:, :, 2:].ravel()) == {0, 1}
    for members in np.eye(7)[blocks].T > 0:
        assert (np.sort(levels[:, members]) == np.sort(level[members])).all()
    assert (levels != level).mean() > 0.35
    assert abs(np.mean(levels @ v) - level @ v) < np.std(levels @ v)


def test_without_other_terms_every_assignment_of_a_factor_is_equally_likely():
    table = pd.DataFrame({"g": list("BCAAA"), "v": 0})
    law = permutation_of(table, "g", ["g"])[0].law
    drawn = [table.g.to_numpy(str)[law.sources(permutation_generator(0, i))] for i in range(600)]
    counts = np.unique(drawn, axis=0, return_counts=True)[1]
    assert len(counts) == 20 and stats.chisquare(counts).pvalue > 0.001


def test_a_persons_scans_change_sign_together():
    people = np.repeat(np.arange(20), 3)
    design = np.column_stack([np.ones(60), np.random.default_rng(0).normal(size=(60, 2))])
    designs = permuted(design, [0, 0, 1], people=people)
    e = design[:, 2] - design[:, :2] @ np.linalg.lstsq(design[:, :2], design[:, 2])[0]
    signs = ((designs[:, :, 2] - design[:, 2] + e) / e).reshape(40, 20, 3)
    np.testing.assert_allclose(signs, np.sign(signs[:, :, :1]).repeat(3, axis=2))
    assert abs(signs.mean()) < 0.1
