"""Put a pattern in a lane, and choose where its iteration starts.

The start depends on the pattern alone. One taken from a neighbour would tie the last digits of a
result to the mask and to the shards.
"""

import numpy as np

from waldmap.stats.prepared import Model
from waldmap.stats.simd.jit import step
from waldmap.stats.simd.lanes import LaneArray, get_lane, lowest_set_bit, set_lane

# With few lesions the first IWLS step is too long.
_SHRINK = 0.8


@step
def add_lesions(
    model: Model, words: np.ndarray, sign: float, lesions: LaneArray, lane: int, total: np.ndarray
) -> int:
    """Add a pattern to a lane, or take it out, visiting only its lesions, which are sparse.

    Returns their number, and sets ``total`` to the sum of their rows.
    """
    count = 0
    for j in range(len(total)):
        total[j] = 0.0
    for position in range(len(words)):
        word = words[position]
        while word:
            row = model.row_of_subject[64 * position + lowest_set_bit(word)]
            set_lane(lesions, row, lane, get_lane(lesions, row, lane) + sign)
            for j in range(len(total)):
                total[j] += model.rows[row, j]
            word &= word - np.uint64(1)
            count += 1
    return count


@step
def make_start(model: Model, count: int, largest_change: float, total: np.ndarray) -> None:
    """Turn ``total`` into a start. From a constant η, an IWLS step needs no pass over the rows."""
    p, gain = len(total), _SHRINK * model.gain_by_count[count]
    for j in range(p):
        total[j] = gain * (total[j] - count * model.constant[j])
    largest = largest_change
    for i in range(len(model.extreme_rows)):
        change = 0.0
        for j in range(p):
            change += model.extreme_rows[i, j] * total[j]
        largest = max(largest, abs(change))
    for j in range(p):
        level = model.start_by_count[count] * model.constant[j]
        total[j] = level + total[j] * largest_change / largest
