"""IWLS on the adjusted score, sped up by Broyden's or Newton's method, for a block of patterns.

Each lane iterates on one pattern, and takes the next as soon as it is done. The solver works in
the precision of its model's arrays.
"""

from typing import NamedTuple

import numpy as np

from waldmap.stats.jacobian import differentiate_score, new_jacobian
from waldmap.stats.lesions import Lesions, add_lesions
from waldmap.stats.prepared import Equations
from waldmap.stats.scoring import Information, new_information, score, squared_length
from waldmap.stats.simd.algebra import dot, multiply, row_sum
from waldmap.stats.simd.jit import kernel, lean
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
    remaining: LaneArray  # one number: the squared distance that was left before the last step
    scoring_step: LaneArray  # F(U + A). From here on nothing outlasts an iteration
    first: LaneArray
    second: LaneArray


class States:
    """For each pattern, a row that holds the lasting part of its search, and views of that."""

    def __init__(self, patterns: int, p: int) -> None:
        self.rows = rows = np.full((patterns, 4 * p + p * p + 2), np.nan)
        self.estimates, self.remaining = rows[:, :p], rows[:, -1]
        self.corrections = rows[:, 4 * p : -2]

    def keep_corrections(self, patterns: np.ndarray) -> None:
        """Learn nothing from the last step, since the next is on other rows or more precise."""
        self.rows[patterns, -2] = -1.0


@kernel
def solve(
    model: Equations,
    lesions: Lesions,
    shares: np.ndarray,
    patterns: np.ndarray,
    schedule: Schedule,
    newton: bool | None,
    states: np.ndarray,
    used: np.ndarray,
) -> None:
    """Go on from the ``states`` of these patterns. Leave there the converged search, or NaN, and
    count the iterations. If the rows are interpolation nodes, the lesions are in ``shares``.

    With ``newton``, each step takes the Jacobian afresh. None is False, and spares compiling that.
    """
    rows, p, like = len(model.totals), len(model.triangle), model.totals
    information, state = new_information(model, False), zeros(states.shape[1], like)
    search = _Search(
        state[:p], state[p : 2 * p], state[2 * p : 3 * p], state[3 * p : 4 * p], state[4 * p : -2],
        state[-2:-1], state[-1:], zeros(p, like), zeros(p, like), zeros(p, like),
    )  # fmt: skip
    counts, correction = zeros(rows, like), zeros(0, like)
    if newton is not None:
        jacobian = new_jacobian(rows * newton, p * newton, like)
        correction = jacobian.correction
    pattern_in, steps = np.full(lane_count(like), -1), np.full(lane_count(like), 0)
    started = finished = 0
    while finished < len(patterns):
        for lane in range(len(pattern_in)):
            if pattern_in[lane] < 0 and started < len(patterns):
                pattern = patterns[started]
                if shares.size:
                    for node in range(rows):
                        set_lane(counts, node, lane, shares[pattern, node])
                else:
                    add_lesions(lesions, pattern, 1.0, counts, lane)
                for j in range(len(state)):
                    set_lane(state, j, lane, states[pattern, j])
                pattern_in[lane], steps[lane] = pattern, 0
                started += 1

        if not len(correction):
            score(model, counts, search.estimate, information, search.scoring_step)
        elif newton is not None:
            differentiate_score(
                model, counts, search.estimate, information, jacobian, search.scoring_step
            )
        _advance(model, schedule, information, correction, search)

        for lane in range(len(pattern_in)):
            pattern = pattern_in[lane]
            if pattern < 0:
                continue
            steps[lane] += 1
            distance = get_lane(search.remaining, 0, lane)
            converged = distance < schedule.tolerance**2
            if converged or np.isnan(distance) or steps[lane] == schedule.iterations:
                for j in range(len(state)):
                    states[pattern, j] = get_lane(state, j, lane) if converged else np.nan
                if not shares.size:
                    add_lesions(lesions, pattern, -1.0, counts, lane)
                used[pattern] += steps[lane]
                pattern_in[lane] = -1
                finished += 1


@lean
def _advance(
    model: Equations,
    schedule: Schedule,
    information: Information,
    newton: LaneArray,
    search: _Search,
) -> None:
    """Take a step. ``newton`` is the Jacobian's correction if there is one, NaN at a saddle."""
    distance = squared_length(information, search.scoring_step)
    near = distance < schedule.accelerate_within**2
    # Broyden's step spans the distance left. IWLS may creep, and covers as little as 1% of it.
    doubt = where(_update_correction(schedule.damping, search), 1.0, 100.0**2)
    if len(newton):
        usable = where(near, abs(newton[0]), np.nan) < np.inf
        doubt = where(usable, 1.0, doubt)
        for j in range(len(newton)):
            search.correction[j] = where(usable, newton[j], search.correction[j])
    multiply(search.correction, search.scoring_step, search.step)
    multiply(information.matrix, search.step, search.secant)
    length = dot(search.step, search.secant)

    share = _safe_share(model.extreme_rows, schedule.largest_change, search)
    # Far from the root, learn only from an overshoot, which IWLS is prone to at rare levels.
    search.least_curvature[0] = where(near, 0.05, 1.6)
    for j in range(len(search.step)):
        search.step[j] *= share
        search.estimate[j] += search.step[j]
        search.secant[j] *= share
        search.last_scoring_step[j] = search.scoring_step[j]
    search.remaining[0] = abs(length) + distance * doubt


@lean
def _update_correction(damping: float, search: _Search) -> Lanes:
    """Broyden's update, or a return to IWLS if the last step gives nothing to trust. Say which."""
    p, correction = len(search.step), search.correction
    change, predicted = search.first, search.second
    for j in range(p):
        change[j] = search.last_scoring_step[j] - search.scoring_step[j]
    multiply(correction, change, predicted)
    # A positive curvature keeps the determinant's sign, and so avoids saddles that IWLS leaves.
    curvature = dot(search.secant, predicted)
    least = search.least_curvature[0]
    keep = least < 0.0  # see `States.keep_corrections`
    margin = curvature - least * abs(dot(search.secant, search.step))
    trusted = where(keep, 1.0, margin) > 0.0
    reciprocal = 1.0 / curvature
    for k in range(p):
        along = fill(0.0, curvature)
        for j in range(p):
            along += search.secant[j] * correction[j * p + k]
        along = where(keep, 0.0, along * reciprocal)
        for j in range(p):
            updated = correction[j * p + k] + (search.step[j] - predicted[j]) * along
            correction[j * p + k] = where(trusted, updated, damping if j == k else 0.0)
    return trusted


@lean
def _safe_share(extreme_rows: np.ndarray, largest_change: float, search: _Search) -> Lanes:
    """The share of the step that keeps Δη in bounds. They widen with |η|, to let outliers go."""
    excess = fill(1.0, extreme_rows)
    for i in range(len(extreme_rows)):
        eta = row_sum(extreme_rows, i, search.estimate)
        bound = largest_change * at_least(0.25 * abs(eta), 1.0)
        excess = at_least(abs(row_sum(extreme_rows, i, search.step)) / bound, excess)
    return 1.0 / excess
