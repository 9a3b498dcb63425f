"""IWLS on the adjusted score, sped up by Broyden's method, for a block of patterns.

Each lane iterates on one pattern, and takes the next as soon as it is done. The solver works in
the precision of its model's arrays.
"""

from typing import NamedTuple

import numpy as np

from waldmap.stats.lesions import add_lesions
from waldmap.stats.prepared import Model
from waldmap.stats.scoring import Information, new_information, update_information, weigh
from waldmap.stats.simd.algebra import dot, multiply, row_sum
from waldmap.stats.simd.jit import kernel, step
from waldmap.stats.simd.lanes import (
    LaneArray,
    Lanes,
    at_least,
    fill,
    get_lane,
    lane_count,
    set_lane,
    where,
    zeros,
)
from waldmap.stats.simd.links import link


class Schedule(NamedTuple):
    iterations: int
    damping: float  # the share of an IWLS step to take
    largest_change: float  # in η per step, near η = 0
    accelerate_within: float  # standard errors of the root
    tolerance: float = 1e-7  # in standard errors: the length of the last step, which is still taken


class _Search(NamedTuple):
    estimate: LaneArray
    step: LaneArray
    last_scoring_step: LaneArray
    secant: LaneArray  # I · the last step; 0 where there is no step to learn from
    correction: LaneArray  # Broyden's matrix, from a scoring step to a Newton step
    least_curvature: LaneArray  # one number: what the last step must show to be learnt from
    scoring_step: LaneArray  # F(U + A). From here on nothing outlasts an iteration
    first: LaneArray
    second: LaneArray


def new_states(patterns: int, p: int) -> np.ndarray:
    """For each pattern, a row to hold the lasting part of its search. γ comes first."""
    return np.full((patterns, 4 * p + p * p + 1), np.nan)


@kernel
def solve(
    model: Model,
    bits: np.ndarray,
    shares: np.ndarray,
    schedule: Schedule,
    states: np.ndarray,
    used: np.ndarray,
) -> None:
    """Go on from each row of ``states``. Leave there the converged search, or NaN, and count the
    iterations. If the model's rows are interpolation nodes, the patterns are in ``shares``."""
    (rows, p), like = model.rows.shape, model.rows
    information, state = new_information(model), zeros(states.shape[1], like)
    search = _Search(
        state[:p], state[p : 2 * p], state[2 * p : 3 * p], state[3 * p : 4 * p], state[4 * p : -1],
        state[-1:], zeros(p, like), zeros(p, like), zeros(p, like),
    )  # fmt: skip
    remaining, lesions = zeros(1, like), zeros(rows, like)
    pattern_in = np.full(lane_count(like), -1)
    started = finished = 0
    while finished < len(bits):
        for lane in range(len(pattern_in)):
            if pattern_in[lane] < 0 and started < len(bits):
                if shares.size:
                    for node in range(rows):
                        set_lane(lesions, node, lane, shares[started, node])
                else:
                    add_lesions(model, bits[started], 1.0, lesions, lane)
                for j in range(len(state)):
                    set_lane(state, j, lane, states[started, j])
                pattern_in[lane], used[started] = started, 0
                started += 1

        _score(model, lesions, information, search)
        remaining[0] = _advance(model, schedule, information, search)

        for lane in range(len(pattern_in)):
            pattern = pattern_in[lane]
            if pattern < 0:
                continue
            used[pattern] += 1
            distance = get_lane(remaining, 0, lane)
            converged = distance < schedule.tolerance**2
            if converged or np.isnan(distance) or used[pattern] == schedule.iterations:
                for j in range(len(state)):
                    states[pattern, j] = get_lane(state, j, lane) if converged else np.nan
                if not shares.size:
                    add_lesions(model, bits[pattern], -1.0, lesions, lane)
                pattern_in[lane] = -1
                finished += 1


@step
def _score(model: Model, lesions: LaneArray, information: Information, search: _Search) -> None:
    """Set the information and the scoring step at the current estimate."""
    for i in range(len(lesions)):
        values = link(model.link, row_sum(model.rows, i, search.estimate))
        weigh(model, i, lesions[i], values, information)
    update_information(model, information, search.scoring_step)


@step
def _advance(model: Model, schedule: Schedule, information: Information, search: _Search) -> Lanes:
    """Take a step, and return the squared distance that was left to go, in standard errors."""
    multiply(information.matrix, search.scoring_step, search.first)
    distance = dot(search.scoring_step, search.first)
    accelerated = _update_correction(schedule.damping, search)
    multiply(search.correction, search.scoring_step, search.step)
    multiply(information.matrix, search.step, search.secant)
    length = dot(search.step, search.secant)

    share = _safe_share(model.extreme_rows, schedule.largest_change, search)
    # Far from the root, learn only from an overshoot, which IWLS is prone to at rare levels.
    near = distance < schedule.accelerate_within**2
    search.least_curvature[0] = where(near, 0.05, 1.6)
    for j in range(len(search.step)):
        search.step[j] *= share
        search.estimate[j] += search.step[j]
        search.secant[j] *= share
        search.last_scoring_step[j] = search.scoring_step[j]
    # Broyden's step spans the distance left. IWLS may creep, and covers as little as 1% of it.
    return abs(length) + abs(distance) * where(accelerated, 1.0, 100.0**2)


@step
def _update_correction(damping: float, search: _Search) -> Lanes:
    """Broyden's update, or a return to IWLS if the last step gives nothing to trust. Say which."""
    p, correction = len(search.step), search.correction
    change, predicted = search.first, search.second
    for j in range(p):
        change[j] = search.last_scoring_step[j] - search.scoring_step[j]
    multiply(correction, change, predicted)
    # A positive curvature keeps the determinant's sign, and so avoids saddles that IWLS leaves.
    curvature = dot(search.secant, predicted)
    trusted = curvature > search.least_curvature[0] * abs(dot(search.secant, search.step))
    reciprocal = 1.0 / curvature
    for k in range(p):
        along = fill(0.0, curvature)
        for j in range(p):
            along += search.secant[j] * correction[j * p + k]
        along *= reciprocal
        for j in range(p):
            updated = correction[j * p + k] + (search.step[j] - predicted[j]) * along
            correction[j * p + k] = where(trusted, updated, damping if j == k else 0.0)
    return trusted


@step
def _safe_share(extreme_rows: np.ndarray, largest_change: float, search: _Search) -> Lanes:
    """The share of the step that keeps Δη in bounds. They widen with |η|, to let outliers go."""
    excess = fill(1.0, extreme_rows)
    for i in range(len(extreme_rows)):
        eta = row_sum(extreme_rows, i, search.estimate)
        bound = largest_change * at_least(0.25 * abs(eta), 1.0)
        excess = at_least(abs(row_sum(extreme_rows, i, search.step)) / bound, excess)
    return 1.0 / excess
