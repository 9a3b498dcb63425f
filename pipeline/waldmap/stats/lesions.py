"""Put patterns in lanes, visiting only their lesions, which are sparse."""

import numpy as np

from waldmap.stats.prepared import Model
from waldmap.stats.simd.jit import inline, kernel, step
from waldmap.stats.simd.lanes import LaneArray, get_lane, lowest_set_bit, set_lane


@inline
def _next_lesion(words: np.ndarray, first: int) -> int:
    """The next subject from ``first`` on who has a lesion, or -1."""
    unseen = ~np.uint64(0) << np.uint64(first & 63)
    for position in range(first >> 6, len(words)):
        word = words[position] & unseen
        if word:
            return 64 * position + lowest_set_bit(word)
        unseen = ~np.uint64(0)
    return -1


@inline
def lesioned_rows(model: Model, words: np.ndarray, out: np.ndarray) -> int:
    """List in ``out`` the row of each subject with a lesion, and say how many there are."""
    count, i = 0, _next_lesion(words, 0)
    while i >= 0:
        out[count] = model.row_of_subject[i]
        count, i = count + 1, _next_lesion(words, i + 1)
    return count


@inline
def add_lesions(
    model: Model, words: np.ndarray, sign: float, lesions: LaneArray, lane: int
) -> None:
    """Add a pattern to a lane, or take it out."""
    i = _next_lesion(words, 0)
    while i >= 0:
        row = model.row_of_subject[i]
        set_lane(lesions, row, lane, get_lane(lesions, row, lane) + sign)
        i = _next_lesion(words, i + 1)


@kernel
def interpolate_lesions(model: Model, bits: np.ndarray, out: np.ndarray) -> None:
    """Add to each row of ``out`` a pattern's share of lesions in each interpolation node."""
    lesioned = np.empty_like(model.row_of_subject)
    for pattern in range(len(bits)):
        shares = out[pattern]
        for i in range(lesioned_rows(model, bits[pattern], lesioned)):
            node_weights = model.node_weights[lesioned[i]]
            for node in range(len(shares)):
                shares[node] += node_weights[node]


@step
def score_terms(
    bits: np.ndarray,
    row_of_subject: np.ndarray,
    lambda1: LaneArray,
    lambda0: LaneArray,
    u: LaneArray,
) -> None:
    """Set each subject's u: λ₁ with a lesion and −λ₀ without. ``bits`` has a pattern per lane."""
    for i in range(len(u)):
        u[i] = -lambda0[row_of_subject[i]]
    for lane in range(len(bits)):
        i = _next_lesion(bits[lane], 0)
        while i >= 0:
            set_lane(u, i, lane, get_lane(lambda1, row_of_subject[i], lane))
            i = _next_lesion(bits[lane], i + 1)
