import numpy as np
import pytest
from msgspec.structs import replace as changed
from scipy import stats

from permuted import describe_alone
from waldmap.base.engine import Engine
from waldmap.base.status import Status
from waldmap.cohort.images.overlays import Atlas
from waldmap.inference.estimates import Estimates, estimate
from waldmap.inference.permutation import NullMaxima
from waldmap.inference.problem import Layout
from waldmap.inference.space.cluster_table import Anatomy
from waldmap.inference.term import Statistics

AFFINE = np.array([[-2, 0, 0, 90], [0, 0, 3, -20], [0, 2, 0, 5], [0, 0, 0, 1.0]])
ALWAYS = {"effect", "se", "t", "tstar", "ciLow", "ciHigh", "logp", "logpFDR", "thresholded"}
COLUMNS = ["cluster", "sign", "voxels", "volume_mm3", "mass", "x", "y", "z", "tstar", "lesions"]
NULL = NullMaxima(*np.tile([1.0, 2, 3], (4, 1)), *np.zeros((3, 3), int))


def describe(volume, settings, *, scale=1.0, status=Status.FITTED, null=None, atlas=None, **more):
    """Findings whose t is ``volume``, with 0 standing for a voxel that is not analysed."""
    voxels = np.flatnonzero(volume)
    t, pattern = np.unique(volume.ravel()[voxels], return_inverse=True)
    wald = (np.broadcast_to(value, t.shape)[:, None] for value in (t, 1.0, 0.0, scale))
    estimates = Estimates(*wald, np.full(len(t), status), *[np.zeros((len(t), 0))] * 5)
    statistics = Statistics.of_term(estimates, 0, settings.alpha)
    statistics.values.update({name: np.array(values, float) for name, values in more.items()})
    counts = np.arange(volume.size).reshape(volume.shape)
    anatomy = Anatomy(Layout(volume.shape, voxels, pattern), AFFINE, counts, 12, atlas)
    return describe_alone(statistics, anatomy, settings, null)


@pytest.mark.parametrize("alpha", [0.05, 0.001])
def test_interval_ends_give_the_critical_value(alpha, make_study, design, settings, anatomy):
    problem, layout = make_study(design)
    fit = estimate(problem, np.eye(4), Engine())
    for term in range(4):
        maps = describe_alone(Statistics.of_term(fit, term, alpha), anatomy(layout), settings).maps
        assert set(maps) == ALWAYS
        assert {values.dtype for values in maps.values()} == {np.dtype("float32")}
        rows = layout.pattern_of_voxel, term
        z = stats.norm.isf(alpha / 2)
        for null, expected in ((maps["ciLow"], z), (maps["ciHigh"], -z), (0, maps["tstar"])):
            tstar = fit.shift[rows] + fit.scale[rows] * (fit.effect[rows] - null) / fit.se[rows]
            np.testing.assert_allclose(tstar, expected, rtol=1e-6)


def test_cluster_table(settings):
    volume, regions = np.zeros((7, 4, 3)), np.zeros((7, 4, 3), np.int32)
    volume[1:6, 2, 1] = [3, 4, 4, 4, 0.5]
    volume[1:3, 1, 1] = [-9, -3]  # touches the positive cluster
    volume[6, 3, 2] = 2.5
    regions[1:5, 2, 1] = [40, 7, 7, 0]
    regions[2, 1, 1] = 40
    atlas = Atlas(regions, {7: "Thalamus", 40: "=Pons"})
    settings = changed(settings, cluster_p=2 * stats.norm.sf(2))
    table = describe(volume, settings, atlas=atlas).clusters
    assert list(table) == [*COLUMNS, "p", "pFDR", "region", "regions"]
    assert table[COLUMNS].to_numpy().tolist() == [
        [1, "negative", 2, 24, pytest.approx(8), 88, -17, 7, -9, 16],
        [2, "positive", 4, 48, pytest.approx(7), 84, -17, 9, 4, 43],
        [3, "positive", 1, 12, pytest.approx(0.5), 78, -14, 11, 2.5, 83],
    ]
    np.testing.assert_allclose(table.p, 2 * stats.norm.sf([9, 4, 2.5]))
    np.testing.assert_allclose(table.pFDR, table.p * 8 / [1, 4, 7])
    assert table.region.tolist() == [None, "Thalamus", None]
    assert table.regions.tolist() == ["=Pons (50%)", "Thalamus (50%); =Pons (25%)", None]


@pytest.mark.parametrize("value", [0.1, np.nan])
def test_a_table_without_clusters_keeps_its_columns(value, settings):
    atlas = Atlas(np.ones((2, 2, 2), np.int32), {1: "Pons"})
    table = describe(np.full((2, 2, 2), value), settings, null=NULL, atlas=atlas).clusters
    p_values = ["p", "pFDR", "pFWE", "pSize", "pMass", "pTFCE"]
    assert list(table) == [*COLUMNS, *p_values, "region", "regions"]
    assert table.empty


def test_voxels_without_a_value(settings):
    found = describe(
        np.array([[[1, 2, 3, 4, np.nan]]]), settings, null=NULL,
        scale=[1, -0.5, 1, 1, 1], tstarstar=[2, 1, np.nan, 1, np.nan], r=[1, 1, 1, np.nan, 2.5],
    )  # fmt: skip
    missing = {name: np.flatnonzero(np.isnan(v)).tolist() for name, v in found.maps.items()}
    del missing["se"]
    special = {"ciLow": [1, 4], "ciHigh": [1, 4], "tstarstar": [2, 4], "r": [3]}
    assert len(missing) == 14
    assert missing == {name: special.get(name, [4]) for name in missing}
    assert found.undefined.tolist() == [False, True, True, True, False]
    assert found.maps["tstarstar"][0] == 2


def test_a_maximum_likelihood_tstar_far_from_t_is_mapped_but_not_tested(settings):
    volume, scale = np.array([[[0.5, 3.0]]]), [100, 1.2]
    found = describe(volume, settings, scale=scale, status=Status.PARTLY_DEFINED)
    np.testing.assert_allclose(found.maps["tstar"], [50, 3.6])
    for name in ("logp", "logpFDR", "ciLow", "ciHigh"):
        assert np.isnan(found.maps[name]).tolist() == [True, False]
    assert found.undefined.tolist() == [True, False]
    assert found.clusters.tstar.tolist() == [pytest.approx(3.6)]
    assert not describe(volume, settings, scale=scale).undefined.any()


@pytest.mark.parametrize(
    ("corrections", "kept"),
    [
        (("peak", "size"), [0, 0, 0, 0, -9]),
        (("size", "peak"), [3, 4, 3, 0, 0]),
        (None, [3, 4, 3, 0, -9]),
    ],
)
def test_the_first_correction_decides_the_thresholded_map(corrections, kept, settings):
    null = corrections and NullMaxima(*np.tile([[5.0], [2], [0], [0]], 19), *np.zeros((3, 19), int))
    chosen = changed(settings, corrections=corrections or ("mass",))
    found = describe(np.array([[[3, 4, 3, 0.1, -9]]]), chosen, null=null)
    assert found.maps["thresholded"].tolist() == kept
    assert set(found.maps) - ALWAYS == ({"logpFWE", "logpSize"} if null else set())
    assert {"pMass", "pTFCE"}.isdisjoint(found.clusters)


def test_permuted_scores_form_the_clusters_and_tstar_is_still_what_is_mapped(settings):
    null = NullMaxima(*np.full((4, 19), 5.0), *np.zeros((3, 19), int))
    found = describe(np.array([[[1.0, 2, 3]]]), settings, null=null, score=[6, 0.1, 2])
    assert found.clusters[["score", "tstar", "pFWE"]].to_numpy().tolist() == [
        [6, 1, 0.05],
        [2, 3, 1],
    ]
    assert found.maps["thresholded"].tolist() == [1, 0, 0]
    assert found.peaks[["cluster", "peak", "score"]].to_numpy().tolist() == [[1, 1, 6], [2, 1, 2]]
