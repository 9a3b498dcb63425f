"""Put patterns in lanes, visiting only their lesions, which are sparse."""

from typing import NamedTuple

import numpy as np

from waldmap.stats.simd.jit import inline, kernel, step
from waldmap.stats.simd.lanes import LaneArray, get_lane, lowest_set_bit, set_lane


class Lesions(NamedTuple):
    starts: np.ndarray  # where each pattern's part of ``rows`` starts, and then its length
    rows: np.ndarray  # the design's row of each subject with a lesion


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


def list_lesions(bits: np.ndarray, row_of_subject: np.ndarray) -> Lesions:
    starts = np.concatenate([[0], np.cumsum(np.bitwise_count(bits).sum(axis=1, dtype=np.int64))])
    lesions = Lesions(starts, np.empty(starts[-1], np.uint32))
    _list_rows(bits, row_of_subject, lesions.rows)
    return lesions


@kernel
def _list_rows(bits: np.ndarray, row_of_subject: np.ndarray, out: np.ndarray) -> None:
    count = 0
    for words in bits:
        for position, word in enumerate(words):
            while word:
                out[count] = row_of_subject[64 * position + lowest_set_bit(word)]
                count, word = count + 1, word & (word - np.uint64(1))


@inline
def add_lesions(lesions: Lesions, pattern: int, sign: float, counts: LaneArray, lane: int) -> None:
    """Add a pattern to a lane, or take it out."""
    for row in lesions.rows[lesions.starts[pattern] : lesions.starts[pattern + 1]]:
        set_lane(counts, row, lane, get_lane(counts, row, lane) + sign)


@kernel
def sum_over_lesions(table: np.ndarray, lesions: Lesions, out: np.ndarray) -> None:
    """Add to each row of ``out`` the rows of ``table`` at a pattern's lesions."""
    for pattern in range(len(out)):
        sums = out[pattern]
        for row in lesions.rows[lesions.starts[pattern] : lesions.starts[pattern + 1]]:
            values = table[row]
            for j in range(len(sums)):
                sums[j] += values[j]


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
