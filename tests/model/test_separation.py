import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from waldmap.stats.separation import is_separated, separated_rows

POINTS = st.lists(st.tuples(st.integers(0, 6), st.booleans()), min_size=2, max_size=12)


@given(POINTS, st.sampled_from([1e-12, 0.1, 1, 1e12]), st.sampled_from([0, 1e9]))
def test_one_covariate_is_separated_if_the_groups_do_not_overlap(points, unit, offset):
    x, y = np.array(points).T
    if y.all() or not y.any():
        expected = np.ones(len(y), dtype=bool)
    else:
        low, high = sorted([x[y == 0], x[y == 1]], key=np.mean)
        expected = ~np.isin(x, np.intersect1d(low, high)) & (low.max() <= high.min())
    design = np.column_stack([np.ones(len(x)), (x + offset) * unit])
    assert is_separated(design, y) == expected.any()
    assert separated_rows(design, y).tolist() == expected.tolist()


@pytest.mark.parametrize(
    ("successes", "totals", "expected"),
    [
        ([0, 1, 3], 3, [True, False, True]),
        ([0, 1, 2], 3, [False, False, False]),
        ([0, 0, 4], np.inf, [True, True, False]),
        ([0, 4, 0], np.inf, [False, False, False]),
        ([0, 1, 1], np.inf, [False, False, False]),
    ],
)
def test_counts_between_the_extremes_pin_their_rows(successes, totals, expected):
    assert separated_rows([[1, 0], [1, 1], [1, 2]], successes, totals).tolist() == expected


def test_a_slight_overlap_is_not_separation():
    design = np.column_stack([np.ones(4), [-1, 1e-5, 0, 1]])
    assert not is_separated(design, [0, 0, 1, 1])
    assert is_separated(design, [0, 1, 0, 1])


def test_rows_are_found_however_little_one_direction_moves_them():
    assert separated_rows([[1.0], [1e-5], [0.0]], [1, 1, 1]).tolist() == [True, True, False]
