"""The stages by which a block of patterns reaches its roots, from the cheapest to the surest.

Single precision does all but the last step, at half the cost. Only double precision decides.
"""

from typing import NamedTuple

import numpy as np

from waldmap.stats.lesions import list_lesions, sum_over_lesions
from waldmap.stats.nodes import EXACT_UP_TO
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
        self._all = self._exact = Rows(model.equations, np.empty((0, 0)))
        self._first = self._single = Rows(single, np.empty((0, 0), np.float32))
        if model.nodes and single_nodes:
            equations, weights, exact = model.nodes
            shares = np.zeros((len(bits), weights.shape[1]), weights.dtype)
            sum_over_lesions(weights, self.lesions, shares)
            self._first = Rows(single_nodes, np.asarray(shares, np.float32))
            if exact:
                self._exact = Rows(equations, shares)

    def alive(self, chosen: np.ndarray) -> np.ndarray:
        """Those of the patterns that have not failed. ``chosen`` has a flag for each."""
        return np.flatnonzero(chosen & ~np.isnan(self.states.remaining))

    def quickly(self) -> np.ndarray:
        """Bring most patterns to a root, and leave the others with NaN. Flag those whose last
        step, in double precision on all rows, is left to the adjustment."""
        states, first, single = self.states, self._first, self._single
        exact, every = self._exact is not self._all, np.ones(len(states.rows), bool)
        newton = takes_newton_steps((first if exact else single).equations)
        self._solve(first, np.flatnonzero(every), DRAFT, APPROACH)
        if newton:
            self._solve(first, self.alive(every), DRAFT, NEWTON, newton=True)
        served = self._gentle() if exact else ~every
        if first is not single:
            # One step on all rows shows for which of the others the nodes were good enough.
            states.keep_corrections(self.alive(~served))
            self._solve(single, np.flatnonzero(~served), DRAFT, APPROACH)
            if newton:
                self._solve(single, self._further(ROUGH, ~served), DRAFT, NEWTON, newton=True)
        near, finish = (POLISH, FINISH) if newton else (DRAFT.tolerance, SCHEDULES[0].tolerance)
        self._solve(first, self._further(near, served), DRAFT, near)
        self._solve(single, self._further(near, ~served), DRAFT, near)
        if newton:
            states.keep_corrections(self.alive(every))
        # The adjustment passes over all rows, and so checks a root from the nodes.
        adjusted = len(self.model.contrasts) > 0
        on_nodes, left = served & adjusted, ~served & (adjusted and newton)
        self._solve(self._exact, self.alive(on_nodes), SCHEDULES[0], finish)
        self._solve(self._all, self.alive(~on_nodes & ~left), SCHEDULES[0], finish)
        return left

    def cautiously(self, patterns: np.ndarray) -> None:
        """Go on with these patterns in double precision on all rows, under each schedule."""
        for schedule in SCHEDULES:
            # A likelihood has one maximum at most, so an `ml` fit that creeps has none.
            if not (schedule is CREEPING and self.model.estimator == ML):
                self._solve(self._all, patterns, schedule, schedule.tolerance)
                patterns = patterns[np.isnan(self.states.remaining[patterns])]

    def _gentle(self) -> np.ndarray:
        """Whether η varies so little between subjects that exact nodes are exact for it."""
        estimates, constant = self.states.estimates, self.model.start.constant
        variance = (estimates**2).sum(axis=1) - (estimates * constant).sum(axis=1) ** 2
        return variance < EXACT_UP_TO**2

    def _further(self, distance: float, chosen: np.ndarray) -> np.ndarray:
        return np.flatnonzero(chosen & (self.states.remaining > distance**2))

    def _solve(
        self, on: Rows, patterns: np.ndarray, plan: Schedule, tolerance: float, newton: bool = False
    ) -> None:
        if len(patterns):
            states, plan = self.states.rows, plan._replace(tolerance=tolerance)
            start_afresh(self.model.start, self.lesions, patterns, plan.largest_change, states)
            double = on.shares.dtype == np.float64
            how, used = (plan, None if double else newton), self.iterations[int(double)]
            solve(on.equations, self.lesions, on.shares, patterns, *how, states, used)
