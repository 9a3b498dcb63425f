import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from image_cohort import unpack
from waldmap.cohort.images import runs
from waldmap.cohort.patterns import distinct as patterns


@st.composite
def cohorts(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    subjects = draw(st.sampled_from([1, 2, 63, 64, 65, 128, 129, 200]))
    voxels, kinds = draw(st.integers(1, 120)), draw(st.integers(1, 40))
    # Near copies of one pattern, so that many voxels differ in a single word or not at all.
    base = rng.random(subjects) < draw(st.sampled_from([0, 0.5, 1]))
    distinct = base ^ (rng.random((kinds, subjects)) < draw(st.sampled_from([0.005, 0.3])))
    return distinct[rng.integers(kinds, size=voxels)], rng.random(voxels) < 0.8


def check_against_unique(dense, chosen):
    chosen[0] = True
    lesions = [runs.to_edges(np.flatnonzero(lesion)) for lesion in dense.T]
    counts = runs.totals(lesions, np.ones(len(lesions), np.int32), len(dense))
    np.testing.assert_array_equal(counts, dense.sum(axis=1))
    bits, rows = patterns.find_patterns(lesions, chosen)
    firsts = np.sort(np.unique(dense[chosen], axis=0, return_index=True)[1])
    found = unpack(bits, dense.shape[1])
    np.testing.assert_array_equal(found, dense[chosen][firsts])
    np.testing.assert_array_equal(found[rows], dense[chosen])
    assert (bits.dtype, rows.dtype) == (np.uint64, np.int32)


@given(cohorts())
def test_patterns_are_those_of_a_dense_unique(cohort):
    check_against_unique(*cohort)


@given(cohorts(), st.sampled_from([0, 3]))
def test_colliding_hashes_change_nothing(cohort, kept_bits):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(patterns, "_mix", lambda words, _: words & np.uint64(kept_bits))
        check_against_unique(*cohort)


@given(st.lists(st.sampled_from([0.0, 1.0, np.nan]), min_size=1, max_size=60), st.integers(1, 9))
def test_runs_keep_every_value_across_blocks(values, block):
    values = np.array(values)
    encoded = runs.encode(values[i : i + block] for i in range(0, len(values), block))
    np.testing.assert_array_equal(np.repeat(encoded.values, np.diff(encoded.bounds)), values)
    edges, voxels = encoded.edges(encoded.values == 1), np.flatnonzero(values == 1)
    np.testing.assert_array_equal(runs.to_voxels(edges), voxels)
    np.testing.assert_array_equal(runs.to_edges(voxels[::-1]), edges)
    assert runs.count(edges) == len(voxels)
