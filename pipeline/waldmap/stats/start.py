"""Choose where a pattern's iteration starts.

The start depends on the pattern alone. One taken from a neighbour would tie the last digits of a
result to the mask and to the shards.
"""

import numpy as np

from waldmap.stats.lesions import lesioned_rows
from waldmap.stats.prepared import Model
from waldmap.stats.simd.jit import kernel

# With few lesions the first IWLS step is too long.
_SHRINK = 0.8


@kernel
def start_afresh(model: Model, bits: np.ndarray, largest_change: float, states: np.ndarray) -> None:
    """Give a start to each row of ``states`` whose γ is NaN: an IWLS step from a constant η."""
    p, lesioned = model.rows.shape[1], np.empty_like(model.row_of_subject)
    step = np.empty(p)
    for pattern in range(len(bits)):
        if not np.isnan(states[pattern, 0]):
            continue
        count = lesioned_rows(model, bits[pattern], lesioned)
        for j in range(p):
            total = 0.0
            for i in range(count):
                total += model.rows[lesioned[i], j]
            step[j] = _SHRINK * model.gain_by_count[count] * (total - count * model.constant[j])
        largest = largest_change
        for i in range(len(model.extreme_rows)):
            change = 0.0
            for j in range(p):
                change += model.extreme_rows[i, j] * step[j]
            largest = max(largest, abs(change))
        for j in range(p):
            level = model.start_by_count[count] * model.constant[j]
            states[pattern, j] = level + step[j] * largest_change / largest
        for j in range(p, states.shape[1]):
            states[pattern, j] = 0.0
