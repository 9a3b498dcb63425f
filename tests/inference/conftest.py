from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

from waldmap.config.settings import Inference
from waldmap.inference.problem import Layout, Problem
from waldmap.inference.space.cluster_table import Anatomy
from waldmap.stats.bits import pack


@pytest.fixture(scope="session")
def anatomy():
    return lambda layout: Anatomy(layout, np.eye(4), np.ones(layout.shape, int), 1)


@pytest.fixture
def settings():
    return Inference(seed=3, cluster_p=0.2, connectivity=6)


@pytest.fixture(scope="session")
def make_study():
    """Smooth lesions on a small grid, with holes where no subject has one."""

    def make(design, *, shape=(5, 4, 3), link="probit", estimator="mean", seed=0):
        rng = np.random.default_rng(seed)
        noise = ndimage.gaussian_filter(rng.normal(size=(len(design), *shape)), (0, 1, 1, 1))
        responses = (noise > 0.6 * noise.std()).reshape(len(design), -1).T
        responses[rng.random(len(responses)) < 0.15] = False
        voxels = np.flatnonzero(responses.any(axis=1) & ~responses.all(axis=1))
        bits, pattern = np.unique(pack(responses[voxels]), axis=0, return_inverse=True)
        return Problem(bits, design, link, estimator), Layout(shape, voxels, pattern.ravel())

    return make


@pytest.fixture(scope="session")
def design():
    """An intercept, a continuous covariate, a binary one, and one confounded with the first."""
    rng = np.random.default_rng(1)
    age = rng.normal(60, 10, 30)
    return np.column_stack([np.ones(30), age, np.arange(30) % 2, age / 10 + rng.normal(size=30)])


@pytest.fixture(scope="session")
def naive_clusters():
    def clusters(volume, threshold, connectivity):
        """A mask for each cluster."""
        structure = ndimage.generate_binary_structure(3, {6: 1, 18: 2, 26: 3}[connectivity])
        sides = (ndimage.label(sign * volume > threshold, structure) for sign in (1, -1))
        return [labels == i for labels, count in sides for i in range(1, count + 1)]

    return clusters


@pytest.fixture(scope="session")
def naive_tfce(naive_clusters):
    def tfce(volume, connectivity):
        """∫ extent^0.5 · h² dh, piece by piece between the map's own heights."""
        scores = np.zeros(volume.shape)
        heights = np.unique(np.append(np.abs(volume), 0))
        for low, high in pairwise(heights):
            for mask in naive_clusters(volume, low, connectivity):
                scores[mask] += np.sqrt(mask.sum()) * (high**3 - low**3) / 3
        return scores

    return tfce


@pytest.fixture(scope="session")
def ms50_published(shared_data):
    """The authors' results by term, the patterns as bits, and the design."""
    table = pd.read_csv(shared_data / "ms50" / "data_demo.dat", sep=r"\s+")
    terms = ["type2", "age", "sex", "DD", "EDSS", "PASAT"]
    rows = pd.read_csv(shared_data / "reference" / "ms50_published.csv.gz", dtype={"pattern": str})
    rows = rows[rows.pattern.str.contains("1")].sort_values("pattern")
    published = {term: rows[rows.term == term] for term in terms}
    bits = pack(np.array([list(pattern) for pattern in published["DD"].pattern]) == "1")
    return published, bits, np.column_stack([np.ones(50), table[terms]])
