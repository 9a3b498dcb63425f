"""Fit one model to many response patterns, on one thread."""

from dataclasses import dataclass

import numpy as np

from waldmap.stats.adjustment import adjust
from waldmap.stats.prepared import ML, Model, prepare
from waldmap.stats.solver import Schedule, new_states, solve

# Single precision gets this far at under half the cost. Only double precision decides convergence.
DRAFT = Schedule(25, damping=1.0, largest_change=2.0, accelerate_within=1.0, tolerance=3e-4)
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
_STATE_BYTES = 1 << 22


@dataclass(frozen=True)
class Fit:
    """Each statistic has a row per pattern and a column per contrast, NaN where the fit failed.

    Under ``ml`` the caller must rule out separation: the iteration alone cannot tell.
    """

    effect: np.ndarray
    se: np.ndarray
    shift: np.ndarray
    scale: np.ndarray
    converged: np.ndarray
    draft_iterations: np.ndarray
    iterations: np.ndarray

    @property
    def t(self) -> np.ndarray:
        return self.effect / self.se

    @property
    def tstar(self) -> np.ndarray:
        return self.shift + self.scale * self.t


def fit_patterns(
    bits: np.ndarray,
    design: np.ndarray,
    weights: np.ndarray,
    *,
    link: str = "probit",
    estimator: str = "mean",
) -> Fit:
    """Fit a full-rank ``design`` to each row of ``bits``, and adjust each row of ``weights``."""
    return fit_prepared(bits, prepare(design, weights, link, estimator))


def fit_prepared(bits: np.ndarray, model: Model) -> Fit:
    """As `fit_patterns`, for a model that serves many blocks of patterns."""
    bits = _checked(bits, len(model.row_of_subject))
    model = Model(model.link, model.estimator, *map(_plain, model[2:]))
    p = model.rows.shape[1]
    estimates, iterations = np.empty((len(bits), p)), np.zeros((2, len(bits)), np.int32)
    draft = _in_single_precision(model)
    at_once = max(_STATE_BYTES // new_states(1, p).nbytes, 256)
    for first in range(0, len(bits), at_once):
        part = slice(first, first + at_once)
        estimates[part], iterations[:, part] = _solve(draft, model, _plain(bits[part]))

    values = np.empty((4, len(bits), len(model.contrasts)))
    adjust(model, estimates, values)
    converged = np.asarray(np.isfinite(values).all(axis=(0, 2)))
    values[:, ~converged] = np.nan
    effect, se, shift, scale = values
    return Fit(effect, se, shift, scale, converged, *iterations)


def _plain(array: np.ndarray) -> np.ndarray:
    """Numba would compile afresh for a read-only array, as one from a file or the network is."""
    return np.require(array, requirements=["C", "A", "W"])


def _solve(draft: Model, model: Model, bits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """γ for each pattern, and its iterations in single and in double precision."""
    p = model.rows.shape[1]
    states, iterations = new_states(len(bits), p), np.zeros((2, len(bits)), np.int32)
    solve(draft, bits, DRAFT, states, iterations[0])
    solve(model, bits, SCHEDULES[0], states, iterations[1])
    for schedule in SCHEDULES[1:]:
        failed = np.flatnonzero(np.isnan(states[:, 0]))
        # A likelihood has one maximum at most, so an `ml` fit that creeps is bound for infinity.
        if len(failed) and not (schedule is CREEPING and model.estimator == ML):
            again, used = states[failed], iterations[1, failed]
            solve(model, bits[failed], schedule, again, used)
            states[failed] = again
            iterations[1, failed] += used
    return states[:, :p], iterations


def _in_single_precision(model: Model) -> Model:
    # What overflows makes the draft fail, and double precision then starts afresh.
    with np.errstate(over="ignore"):
        arrays = [a.astype(np.float32) if a.dtype == np.float64 else a for a in model[2:]]
    return Model(model.link, model.estimator, *arrays)


def _checked(bits: np.ndarray, subjects: int) -> np.ndarray:
    """The kernels check no bounds."""
    bits = np.ascontiguousarray(bits)
    if bits.dtype != np.uint64 or bits.shape[1:] != (-(-subjects // 64),):
        raise ValueError(f"patterns of shape {bits.shape} do not hold {subjects} subjects as bits")
    if subjects % 64 and (bits[:, -1] >> np.uint64(subjects % 64)).any():
        raise ValueError(f"the patterns hold more than the design's {subjects} subjects")
    return bits
