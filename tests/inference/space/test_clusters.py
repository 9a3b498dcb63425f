import numpy as np
import pytest
from scipy import ndimage

from waldmap.inference.problem import Layout
from waldmap.inference.space import clusters as spatial


def scattered_map(seed):
    """Tied values of both signs, off-centre in a grid whose sides differ."""
    rng = np.random.default_rng(seed)
    volume = np.zeros((9, 7, 6))
    volume[2:, :5, 1:5] = np.round(rng.normal(size=(7, 5, 4)), 1) * (rng.random((7, 5, 4)) < 0.5)
    voxels = np.flatnonzero(volume)
    return volume, Layout(volume.shape, voxels, np.arange(len(voxels)))


@pytest.mark.parametrize("connectivity", [6, 18, 26])
@pytest.mark.parametrize("seed", range(3))
def test_clusters_equal_scipy_labels(seed, connectivity, naive_clusters):
    volume, layout = scattered_map(seed)
    clusters = spatial.find_clusters(volume.ravel()[layout.voxels], layout, 0.5, connectivity)
    found = {
        tuple(layout.voxels[clusters.members[clusters.cluster_of_member == i]]): (size, mass)
        for i, (size, mass) in enumerate(zip(clusters.size, clusters.mass, strict=True))
    }
    assert found == {
        tuple(np.flatnonzero(mask)): (mask.sum(), pytest.approx(np.sum(abs(volume[mask]) - 0.5)))
        for mask in naive_clusters(volume, 0.5, connectivity)
    }


@pytest.mark.parametrize("connectivity", [6, 18, 26])
@pytest.mark.parametrize("seed", range(3))
def test_tfce_equals_the_integral(seed, connectivity, naive_tfce):
    volume, layout = scattered_map(seed)
    values = volume.ravel()[layout.voxels]
    values[::9] = np.nan
    volume.ravel()[layout.voxels[::9]] = 0
    expected = naive_tfce(volume, connectivity).ravel()[layout.voxels]
    np.testing.assert_allclose(spatial.enhance(values, layout, connectivity), expected, rtol=1e-6)


def test_one_voxel():
    layout = Layout((3, 3, 3), np.array([26]), np.array([0]))
    assert spatial.enhance(np.array([-3.0]), layout, 26) == pytest.approx([9])
    assert spatial.find_clusters(np.array([-3.0]), layout, 2, 26).mass.tolist() == [1]
    assert spatial.find_clusters(np.array([-3.0]), layout, 3, 26).size.tolist() == []


@pytest.mark.parametrize("connectivity", [6, 18, 26])
def test_tfce_equals_the_tfce_package_on_a_smooth_map(connectivity):
    from tfce import tfce

    volume = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(24, 20, 22)), 1.5)
    volume = (volume / volume.std()).astype(np.float32)
    layout = Layout(volume.shape, np.arange(volume.size), np.arange(volume.size))
    expected = np.abs(tfce(volume, connectivity=connectivity, E=0.5, H=2.0)).ravel()
    found = spatial.enhance(volume.ravel(), layout, connectivity)
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-6)
    assert spatial.largest_enhanced(volume.ravel(), layout, connectivity) == found.max()
