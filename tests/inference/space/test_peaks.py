import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.distance import pdist

from waldmap.inference.problem import Layout
from waldmap.inference.space import peaks
from waldmap.inference.space.clusters import find_clusters


def found_in(volume, threshold, millimetres):
    values, everywhere = volume.ravel(), np.arange(volume.size)
    layout, affine = Layout(volume.shape, everywhere, everywhere), np.diag([millimetres] * 3 + [1])
    clusters = find_clusters(values, layout, threshold, 26)
    tops = peaks.find_peaks(clusters, values, layout)
    return *peaks.local_peaks(clusters, tops, values, layout, affine, 26), clusters


@pytest.mark.parametrize("seed", range(4))
def test_peaks_equal_a_greedy_choice_among_scipys_local_maxima(seed):
    volume = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(22, 20, 18)), 1)
    volume /= volume.std()
    places, owners, clusters = found_in(volume, 0.5, 3)
    highest = (ndimage.maximum_filter(sign * volume, 3) == sign * volume for sign in (1, -1))
    is_maximum = np.where(volume > 0, *highest).ravel()
    for cluster, size in enumerate(clusters.size):
        members = clusters.members[clusters.cluster_of_member == cluster]
        chosen, nearest = [], max(8, 0.2 * np.cbrt(27 * size))
        for voxel in sorted(members[is_maximum[members]], key=lambda v: -abs(volume.flat[v])):
            points = 3 * np.transpose(np.unravel_index([*chosen, voxel], volume.shape))
            if pdist(points).min(initial=np.inf) >= nearest:
                chosen.append(voxel)
        assert places[owners == cluster].tolist() == chosen[: peaks.MOST_PEAKS]
    assert np.bincount(owners).max() == peaks.MOST_PEAKS


def test_a_shelf_is_no_peak_and_a_plateau_is_one():
    line = np.array([5, 3, 3, 3, 3, 3, 3, 3, 2, 4, 4, 2.0])
    assert found_in(line[:, None, None], 1, 4)[0].tolist() == [0, 9]
