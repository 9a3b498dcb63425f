"""The stages by which a block of patterns reaches its roots, from the cheapest to the surest.

Single precision does all but the last step, at half the cost. Only double precision decides.
"""

from typing import NamedTuple

import numpy as np

from waldmap.stats.lesions import list_lesions, sum_over_lesions
from waldmap.stats.prepared import MEDIAN, ML, Equations, Model
from waldmap.stats.solver import Schedule, States, solve
from waldmap.stats.start import start_afresh

DRAFT = Schedule(25, damping=1.0, largest_change=2.0, accelerate_within=1.0, tolerance=3e-4)
# With a Jacobian from near the root, each step gains two or three digits. A stage ends after a step
# this short: before the Jacobian is taken, while it is, and then in single and in double precision.
APPROACH, NEWTON, POLISH, FINISH = 0.4, 0.1, 3e-3, 2e-5
# After a longer first step on all rows, the Jacobian from rough nodes is not good enough.
ROUGH = 0.04
# Where the equations all but have a second root, IWLS creeps past it. About one fit in a
# million needs this long, and one failure voids a whole permutation.
CREEPING = Schedule(iterations=30_000, damping=0.5, largest_change=0.5, accelerate_within=0.001)
# A pattern that fails starts again under the next, more cautious, schedule.
SCHEDULES = (
    Schedule(iterations=60, damping=1.0, largest_change=2.0, accelerate_within=1.0),
    Schedule(iterations=400, damping=0.5, largest_change=1.0, accelerate_within=0.03),
    Schedule(iterations=5000, damping=0.15, largest_change=0.3, accelerate_within=0.001),
    CREEPING,
)


def takes_newton_steps(equations: Equations) -> bool:
    """Whether the Jacobian is known, and costs less than the steps that it saves."""
    (rows, varying), p = equations.rows.values.shape, len(equations.triangle)
    pays = p**4 + rows * varying**3 / 6 < 3 * (rows * (60 + varying**2) + p**3)
    return pays and equations.estimator != MEDIAN


class Rows(NamedTuple):
    """What a stage sums over."""

    equations: Equations
    shares: np.ndarray  # on interpolation nodes, each pattern's lesions in each; otherwise empty


class Search:
    """``single`` and ``single_nodes`` are the model's equations in single precision."""

    def __init__(
        self, model: Model, single: Equations, single_nodes: Equations | None, bits: np.ndarray
    ) -> None:
        self.model, self.lesions = model, list_lesions(bits, model.row_of_subject)
        self.states = States(len(bits), model.rows.shape[1])
        self.iterations = np.zeros((2, len(bits)), np.int32)  # in single and in double precision
        self._all = self._double = Rows(model.equations, np.empty((0, 0)))
        self._first = self._single = Rows(single, np.empty((0, 0), np.float32))
        if model.nodes and single_nodes:
            equations, weights, exact = model.nodes
            shares = np.zeros((len(bits), weights.shape[1]), weights.dtype)
            sum_over_lesions(weights, self.lesions, shares)
            self._first = Rows(single_nodes, np.asarray(shares, np.float32))
            if exact:
                self._single, self._double = self._first, Rows(equations, shares)

    def alive(self, patterns: np.ndarray) -> np.ndarray:
        return patterns[~np.isnan(self.states.remaining[patterns])]

    def quickly(self, last_step: bool) -> bool:
        """Bring most patterns to a root, and leave the others with NaN. Without ``last_step``, the
        one step in double precision on all rows may be left to the caller. Say whether it is."""
        states, patterns = self.states, np.arange(len(self.states.rows))
        single, newton = self._single, takes_newton_steps(self._single.equations)
        self._solve(self._first, patterns, DRAFT, APPROACH)
        if newton:
            self._solve(self._first, self.alive(patterns), DRAFT, NEWTON, newton=True)
        if self._first is not single:
            # One step on all rows shows for which patterns the rough nodes served.
            states.keep_corrections(self.alive(patterns))
            self._solve(single, patterns, DRAFT, APPROACH)
            if newton:
                self._solve(single, self._further_than(ROUGH), DRAFT, NEWTON, newton=True)
        if not newton:
            self._solve(single, self._further_than(DRAFT.tolerance), DRAFT, DRAFT.tolerance)
            self._solve(self._double, self.alive(patterns), SCHEDULES[0], SCHEDULES[0].tolerance)
            return False
        self._solve(single, self._further_than(POLISH), DRAFT, POLISH)
        states.keep_corrections(patterns := self.alive(patterns))
        if self._double is self._all and not last_step:
            return True
        self._solve(self._double, patterns, SCHEDULES[0], FINISH)
        return False

    def cautiously(self, patterns: np.ndarray) -> None:
        """Go on with these patterns in double precision on all rows, under each schedule."""
        for schedule in SCHEDULES:
            # A likelihood has one maximum at most, so an `ml` fit that creeps has none.
            if not (schedule is CREEPING and self.model.estimator == ML):
                self._solve(self._all, patterns, schedule, schedule.tolerance)
                patterns = patterns[np.isnan(self.states.remaining[patterns])]

    def _further_than(self, distance: float) -> np.ndarray:
        return np.flatnonzero(self.states.remaining > distance**2)

    def _solve(
        self, on: Rows, patterns: np.ndarray, plan: Schedule, tolerance: float, newton: bool = False
    ) -> None:
        if len(patterns):
            states, plan = self.states.rows, plan._replace(tolerance=tolerance)
            start_afresh(self.model.start, self.lesions, patterns, plan.largest_change, states)
            double = on.shares.dtype == np.float64
            how, used = (plan, None if double else newton), self.iterations[int(double)]
            solve(on.equations, self.lesions, on.shares, patterns, *how, states, used)
