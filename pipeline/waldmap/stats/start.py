"""Choose where a pattern's iteration starts.

The start depends on the pattern alone. One taken from a neighbour would tie the last digits of a
result to the mask and to the shards.
"""

from typing import NamedTuple

import numpy as np

from waldmap.stats.lesions import Lesions
from waldmap.stats.links import LINKS
from waldmap.stats.simd.jit import kernel

# With few lesions the first IWLS step is too long.
_SHRINK = 0.85
# With normal covariates and a probit of slope b, the step's squared length is b²/(1 + b²), and both
# it and the constant fall short by √(1 + b²). No more than this length is believed.
_STEEPEST = 0.6


class Start(NamedTuple):
    rows: np.ndarray
    extreme_rows: np.ndarray
    constant: np.ndarray  # the γ that comes closest to η = 1 for everyone
    level_by_count: np.ndarray  # a constant η to start from, by the number of lesions
    gain_by_count: np.ndarray  # there, the IWLS step per unit of Σ (y − ȳ) z
    probit_gain_by_count: np.ndarray

    @classmethod
    def of(cls, link: str, rows: np.ndarray, totals: np.ndarray, extreme: np.ndarray) -> "Start":
        subjects, p = int(totals.sum()), rows.shape[1]
        incidence = (np.arange(subjects + 1) + p / 4) / (subjects + p / 2)
        gains = (
            np.exp(-LINKS[name].log_density(LINKS[name].quantile(incidence))) / subjects
            for name in (link, "probit")
        )
        constant = np.einsum("i,ij->j", totals / subjects, rows)
        return cls(rows, extreme, constant, LINKS[link].quantile(incidence), *gains)


@kernel
def start_afresh(
    start: Start, lesions: Lesions, patterns: np.ndarray, largest_change: float, states: np.ndarray
) -> None:
    """Start each of the ``patterns`` whose γ is NaN, with an IWLS step from a constant η."""
    rows, extreme_rows, constant, level_by_count, gain_by_count, probit_gain = start
    p, step = len(constant), np.empty(len(constant))
    for pattern in patterns:
        if not np.isnan(states[pattern, 0]):
            continue
        lesioned = lesions.rows[lesions.starts[pattern] : lesions.starts[pattern + 1]]
        count = len(lesioned)
        signal = -(p - 1) * count * (1 - count / (len(probit_gain) - 1))  # what chance gives
        for j in range(p):
            total = 0.0
            for row in lesioned:
                total += rows[row, j]
            total -= count * constant[j]
            step[j], signal = _SHRINK * gain_by_count[count] * total, signal + total * total
        length = 1.2 * count / (count + p) * signal * probit_gain[count] ** 2
        stretch, largest = 1 / np.sqrt(1 - min(max(length, 0.0), _STEEPEST)), largest_change
        for i in range(len(extreme_rows)):
            change = 0.0
            for j in range(p):
                change += extreme_rows[i, j] * step[j]
            largest = max(largest, abs(change))
        for j in range(p):
            level = level_by_count[count] * constant[j]
            states[pattern, j] = stretch * (level + step[j] * largest_change / largest)
        for j in range(p, states.shape[1]):
            states[pattern, j] = 0.0
