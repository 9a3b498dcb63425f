"""The chance of a lesion, averaged over a cohort, with the intercept corrected.

Bias reduction pulls fitted probabilities towards ½. So η first gains the constant that makes their
mean equal the pattern's incidence.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from waldmap.stats.prepared import Model
from waldmap.stats.simd.algebra import row_sum
from waldmap.stats.simd.jit import kernel, step, writable
from waldmap.stats.simd.lanes import (
    LANES,
    LaneArray,
    Lanes,
    fill,
    get_lane,
    load_lanes,
    log,
    where,
    zeros,
)
from waldmap.stats.simd.links import link

_ITERATIONS = 100
_TOLERANCE = 1e-9  # in the log odds of the mean
_WIDEST = 100.0  # no constant is larger


class Scenarios(NamedTuple):
    """Several designs of one cohort in the model's basis. The cohort as observed comes first."""

    rows: np.ndarray
    shares: np.ndarray  # of the cohort, in each row
    bounds: np.ndarray  # where each design's rows start, and where the last one's end

    @classmethod
    def of(cls, model: Model, designs: Sequence[np.ndarray]) -> "Scenarios":
        rows, totals = [model.rows], [model.totals]
        for design in designs:
            distinct, counts = np.unique(design, axis=0, return_counts=True)
            rows.append(np.einsum("ij,jk->ik", distinct, model.coefficients))
            totals.append(counts)
        shares = np.concatenate(totals) / len(model.row_of_subject)
        return cls(np.concatenate(rows), shares, np.cumsum([0, *map(len, rows)]))


def mean_probabilities(
    bits: np.ndarray, model: Model, estimates: np.ndarray, scenarios: Scenarios
) -> np.ndarray:
    """A row per pattern and a column per design, NaN where there is no fit."""
    incidence = np.bitwise_count(bits).sum(axis=1, keepdims=True) / len(model.row_of_subject)
    out = np.empty((len(bits), len(scenarios.bounds) - 2))
    arrays = Scenarios(*map(writable, scenarios))
    _probabilities(model.link, arrays, writable(estimates), writable(incidence), out)
    return out


@kernel
def _probabilities(
    which_link: int,
    scenarios: Scenarios,
    estimates: np.ndarray,
    incidence: np.ndarray,
    out: np.ndarray,
) -> None:
    like = scenarios.rows
    estimate, wanted, value = zeros(like.shape[1], like), zeros(1, like), zeros(1, like)
    for first in range(0, len(estimates), LANES):
        lanes = load_lanes(estimates, first, estimate)
        load_lanes(incidence, first, wanted)
        # Newton's method on the log odds, which are nearly linear in the constant, in a bracket.
        constant, low, high = fill(0.0, like), fill(-_WIDEST, like), fill(_WIDEST, like)
        for _ in range(_ITERATIONS):
            mean, slope = _mean(which_link, scenarios, 0, estimate, constant)
            value[0] = gap = log(wanted[0] * (1.0 - mean) / (mean * (1.0 - wanted[0])))
            if not _any_above(value, lanes, _TOLERANCE):
                break
            low, high = where(gap > 0.0, constant, low), where(gap > 0.0, high, constant)
            newton = constant + gap * mean * (1.0 - mean) / slope
            inside = where((newton - low) * (high - newton) > 0.0, newton, 0.5 * (low + high))
            constant = where(abs(gap) > _TOLERANCE, inside, constant)
        constant = where(abs(value[0]) > _TOLERANCE, np.nan, constant)
        for design in range(out.shape[1]):
            value[0], _ = _mean(which_link, scenarios, design + 1, estimate, constant)
            for lane in range(lanes):
                out[first + lane, design] = get_lane(value, 0, lane)


@step
def _mean(
    which_link: int, scenarios: Scenarios, design: int, estimate: LaneArray, constant: Lanes
) -> tuple[Lanes, Lanes]:
    """The mean of μ, and its derivative in the constant."""
    mean, slope = fill(0.0, constant), fill(0.0, constant)
    for i in range(scenarios.bounds[design], scenarios.bounds[design + 1]):
        lambda1, lambda0, _, _ = link(which_link, row_sum(scenarios.rows, i, estimate) + constant)
        share_of_mean = scenarios.shares[i] * lambda0 / (lambda1 + lambda0)
        mean += share_of_mean
        slope += share_of_mean * lambda1
    return mean, slope


@step
def _any_above(value: LaneArray, lanes: int, bound: float) -> bool:
    found = False
    for lane in range(lanes):
        found |= abs(get_lane(value, 0, lane)) > bound
    return found
