"""What the kernels share that take a finished fit: its γ, and each subject's score term."""

import numpy as np

from waldmap.stats.fit import fit_prepared
from waldmap.stats.prepared import Model
from waldmap.stats.simd.jit import step
from waldmap.stats.simd.lanes import LaneArray, get_lane, lane_count, lowest_set_bit, set_lane


def roots(bits: np.ndarray, model: Model) -> np.ndarray:
    """γ for each pattern, NaN where the fit failed."""
    return fit_prepared(bits, model._replace(contrasts=np.eye(model.rows.shape[1]))).effect


def writable(array: np.ndarray, dtype: type | None = None) -> np.ndarray:
    """Numba compiles afresh for a read-only array, such as one that came over the network."""
    return np.require(array, dtype, ["C", "A", "W", "E"])


@step
def load_lanes(values: np.ndarray, first: int, out: LaneArray) -> int:
    """Give each lane a row of ``values`` from ``first`` on, and say how many there were."""
    lanes = min(lane_count(out), len(values) - first)
    for lane in range(lanes):
        for j in range(len(out)):
            set_lane(out, j, lane, values[first + lane, j])
    return lanes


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
