"""Put patterns in lanes, visiting only their lesions, which are sparse."""

import numpy as np

from waldmap.stats.prepared import Model
from waldmap.stats.simd.jit import inline, kernel, step
from waldmap.stats.simd.lanes import LaneArray, get_lane, lowest_set_bit, set_lane


@inline
def lesioned_rows(model: Model, words: np.ndarray, out: np.ndarray) -> int:
    """List in ``out`` the row of each subject with a lesion, and say how many there are."""
    count = 0
    for position in range(len(words)):
        word = words[position]
        while word:
            out[count] = model.row_of_subject[64 * position + lowest_set_bit(word)]
            word &= word - np.uint64(1)
            count += 1
    return count


@inline
def add_lesions(
    model: Model, words: np.ndarray, sign: float, lesions: LaneArray, lane: int
) -> None:
    """Add a pattern to a lane, or take it out."""
    for position in range(len(words)):
        word = words[position]
        while word:
            row = model.row_of_subject[64 * position + lowest_set_bit(word)]
            set_lane(lesions, row, lane, get_lane(lesions, row, lane) + sign)
            word &= word - np.uint64(1)


@kernel
def spread_lesions(model: Model, bits: np.ndarray, out: np.ndarray) -> None:
    """Add to each row of ``out`` a pattern's share of lesions in each node of the sketch."""
    lesioned = np.empty_like(model.row_of_subject)
    for pattern in range(len(bits)):
        shares = out[pattern]
        for i in range(lesioned_rows(model, bits[pattern], lesioned)):
            spread = model.spread[lesioned[i]]
            for node in range(len(shares)):
                shares[node] += spread[node]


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
        for position in range(bits.shape[1]):
            word = bits[lane, position]
            while word:
                i = 64 * position + lowest_set_bit(word)
                set_lane(u, i, lane, get_lane(lambda1, row_of_subject[i], lane))
                word &= word - np.uint64(1)
