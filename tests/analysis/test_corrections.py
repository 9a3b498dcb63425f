"""One-sided tests, correction across terms, critical values and the detectable effect."""

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage, special, stats

import naive
import waldmap
from image_cohort import nifti
from permuted import permuted
from studies import values

pytestmark = pytest.mark.filterwarnings("ignore::waldmap.InputWarning")
RNG, N, SHAPE = np.random.default_rng(0), 100, (6, 4, 3)
TABLE = pd.DataFrame({"x": RNG.normal(size=N), "w": RNG.normal(size=N), "g": np.arange(N) % 2})
DESIGN = np.column_stack([np.ones(N), TABLE])
# x raises the risk in the first two slabs, and lowers it in the last. w raises it in the third.
SLOPES = np.array([[0.6, 0.45, 0, 0, 0, -0.7], [0, 0, 0.5, 0, 0, 0]])
LESIONS = RNG.normal(size=(N, *SHAPE)) < (DESIGN[:, 1:3] @ SLOPES - 0.6)[:, :, None, None]
ATLAS = np.zeros(SHAPE, np.int16)
ATLAS[:, 0, 0] = np.arange(1, 7)
MAPS = {"peak": "logpFWE", "size": "logpSize", "mass": "logpMass", "tfce": "logpTFCE"}
SIDES = [("greater", 1), ("less", -1)]


def analyse(formula="x + w + g", lesions=LESIONS, joint=None, **inference):
    images = nifti(np.moveaxis(lesions, 0, -1))
    inference = {"statistic": "score", "connectivity": 6} | inference
    return waldmap.fit_images(
        images, TABLE, formula, atlas=nifti(ATLAS), joint=joint, inference=inference
    )


def p_of(results, term, stat):
    return 10.0 ** -values(results.image(term, stat)).astype(float)


def naive_scores(column, count):
    """s* in the data, and then in each permutation."""
    others, responses = np.delete(DESIGN, column, axis=1), LESIONS.reshape(N, -1).T.copy()
    designs = [DESIGN, *permuted(DESIGN, np.eye(4)[column], count)]
    found = [[naive.score(others, x[:, [column]], y, "probit") for y in responses] for x in designs]
    return np.reshape(found, (-1, *SHAPE))


def permutation_p(observed, maxima):
    return (1 + (maxima >= np.asarray(observed)[..., None]).sum(axis=-1)) / (1 + len(maxima))


@pytest.mark.parametrize(("alternative", "sign"), SIDES)
def test_a_one_sided_test_equals_a_naive_one(alternative, sign):
    results = analyse(alternative=alternative, permutations=19, terms=["x"])
    p = stats.norm.sf(sign * values(results.image("x")).astype(float))
    np.testing.assert_allclose(p_of(results, "x", "logp"), p, rtol=1e-4)
    q = stats.false_discovery_control(p.ravel()).reshape(SHAPE)
    np.testing.assert_allclose(p_of(results, "x", "logpFDR"), q, rtol=1e-4)

    observed, *drawn = scores = sign * naive_scores(1, 19)
    peaks = np.max(drawn, axis=(1, 2, 3))
    np.testing.assert_allclose(p_of(results, "x", "logpFWE"), permutation_p(observed, peaks), 1e-6)
    labelled = [ndimage.label(each > stats.norm.isf(0.01))[0] for each in scores]
    sizes = np.array([np.where(each, np.bincount(each.ravel())[each], 0) for each in labelled])
    expected = permutation_p(sizes[0], sizes[1:].max(axis=(1, 2, 3)))
    np.testing.assert_allclose(p_of(results, "x", "logpSize"), expected, rtol=1e-6)
    assert set(np.sign(values(results.image("x", "thresholded"))).ravel()) == {0, sign}
    assert set(results.clusters("x").sign) == {"positive" if sign > 0 else "negative"}

    regions = results.regions("x")
    np.testing.assert_allclose(regions.p, p[:, 0, 0], rtol=1e-4)
    expected = permutation_p(observed[:, 0, 0].clip(0), scores[1:, :, 0, 0].max(axis=1).clip(0))
    np.testing.assert_allclose(regions.pFWE, expected)


def test_a_side_changes_no_joint_test_estimate_or_interval():
    both, one = (
        analyse(joint={"j": ["x", "w"]}, permutations=19, terms=["j"], alternative=alternative)
        for alternative in ("two-sided", "less")
    )
    same = [("j", stat) for stat in both.statistics("j")]
    for image in [*same, *(("x", stat) for stat in ("effect", "tstar", "ciLow", "ciHigh"))]:
        np.testing.assert_array_equal(values(one.image(*image)), values(both.image(*image)))


@pytest.mark.parametrize("method", ["bh", "by"])
def test_fdr_counts_voxels_and_not_patterns(method):
    results = analyse(lesions=LESIONS[:, [0, 0, 0, 0, 3, 4]], statistic="tstar", fdr=method)
    q = stats.false_discovery_control(p_of(results, "x", "logp").ravel(), method=method)
    np.testing.assert_allclose(p_of(results, "x", "logpFDR").ravel(), q, rtol=1e-4)


def test_correction_across_terms_equals_a_naive_one():
    results = analyse(permutations=39, terms=["x", "w"], across_terms=True)
    p = [p_of(results, term, "logp") for term in "xw"]
    q = stats.false_discovery_control(np.ravel(p)).reshape(2, *SHAPE)
    np.testing.assert_allclose([p_of(results, term, "logpFDR") for term in "xw"], q, rtol=1e-4)
    alone = stats.false_discovery_control(p_of(results, "g", "logp").ravel())
    np.testing.assert_allclose(p_of(results, "g", "logpFDR").ravel(), alone, rtol=1e-4)
    in_regions = stats.false_discovery_control(np.ravel([results.regions(t).p for t in "xw"]))
    np.testing.assert_allclose(np.ravel([results.regions(t).pFDR for t in "xw"]), in_regions)

    scores = {"w": np.abs(naive_scores(2, 39)), "x": np.abs(naive_scores(1, 39))}
    maxima = {term: each[1:].max(axis=(1, 2, 3)) for term, each in scores.items()}
    relative = [np.roll(m / np.median(m), j) for j, m in enumerate(maxima.values())]
    for term, each in scores.items():
        expected = permutation_p(each[0] / np.median(maxima[term]), np.max(relative, axis=0))
        assert np.mean(np.isclose(p_of(results, term, "logpFWE"), expected)) > 0.97  # near ties


def test_across_terms_only_raises_p_and_changes_nothing_for_one_term():
    settings = {"joint": {"j": ["w", "g"]}, "permutations": 39, "terms": ["x", "g"]}
    each, across = analyse(**settings), analyse(**settings, across_terms=True)
    raised = [p_of(across, t, m) - p_of(each, t, m) for t in ("x", "g", "j") for m in MAPS.values()]
    assert np.min(raised) >= 0 and np.max(raised, axis=(1, 2, 3)).astype(bool).sum() > 6
    assert p_of(across, "x", "logpFWE").min() == pytest.approx(1 / 40)
    one, same = (analyse(permutations=19, terms=["x"], across_terms=flag) for flag in (False, True))
    for stat in one.statistics("x"):
        np.testing.assert_array_equal(values(one.image("x", stat)), values(same.image("x", stat)))


@pytest.mark.parametrize("statistic", ["score", "tstar"])
@pytest.mark.parametrize(
    "settings", [{}, {"alternative": "less", "fdr": "by"}, {"across_terms": True}], ids=str
)
def test_exactly_what_passes_a_critical_value_survives(statistic, settings):
    results = analyse(
        "x + w + C(g)",
        joint={"j": ["x", "w"]},
        permutations=59,
        terms=["x", "w"],
        statistic=statistic,
        **settings,
    )
    for term, wald in (("x", "tstar"), ("j", "chi2")):
        about, clusters = results.summary["terms"][term], results.clusters(term)
        critical, sign = about["critical"], -1 if "alternative" in settings and term == "x" else 0
        for name, stat, p in (
            ("fdr", wald, "logpFDR"),
            ("peak", about["permuted_statistic"], "logpFWE"),
        ):
            height = values(results.image(term, stat))
            passes = (sign * height if sign else np.abs(height)) > critical[name]
            np.testing.assert_array_equal(passes, p_of(results, term, p) <= 0.0500001)
            assert 0 < passes.mean() < 1
        np.testing.assert_array_equal(clusters.voxels >= critical["size"], clusters.pSize <= 0.05)
        np.testing.assert_array_equal(clusters.mass > critical["mass"], clusters.pMass <= 0.05)


def test_with_too_few_permutations_nothing_is_critical_or_detectable():
    results = analyse(permutations=9, terms=["x"])
    assert results.summary["terms"]["x"]["critical"]["peak"] is None
    assert np.isnan(values(results.image("x", "detectable"))).all()
    assert "detectable" not in results.statistics("w")


@pytest.mark.parametrize(("alternative", "sign"), SIDES)
def test_an_effect_of_the_detectable_size_is_found_four_times_in_five(alternative, sign):
    rng = np.random.default_rng(1)
    counts = np.resize([1, 12, 25, 50], SHAPE)
    lesions = rng.permuted(np.arange(N)[:, None, None, None] < counts, axis=0)
    results = analyse(lesions=lesions, alternative=alternative, terms=["x"])
    effect, critical = (
        values(results.image("x", "detectable")),
        results.summary["terms"]["x"]["critical"],
    )
    assert np.isnan(effect[counts == 1]).all() and (values(results.status) == 1).all()
    for count in (12, 25, 50):
        slopes = sign * np.repeat(effect[counts == count], 30)
        eta = special.ndtri(count / N) * np.hypot(1, slopes * TABLE.x.std())
        eta = eta + np.outer(TABLE.x - TABLE.x.mean(), slopes)
        tstar = waldmap.fit_arrays(rng.normal(size=eta.shape) < eta, DESIGN).tstar[1]
        assert 0.7 < np.mean(sign * tstar > critical["fdr"]) < 0.9


def test_the_detectable_effect_is_in_the_units_of_the_effect():
    years, decades = (analyse(f, terms=[f[:-4]]) for f in ("x + w", "I(x / 10) + w"))
    found = [values(r.image(r.terms[1], "detectable")) for r in (years, decades)]
    np.testing.assert_allclose(10 * found[0], found[1], rtol=1e-3)
