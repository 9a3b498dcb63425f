"""Fit one model to many response patterns, on one thread."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from waldmap.stats.adjustment import adjust
from waldmap.stats.lesions import interpolate_lesions
from waldmap.stats.prepared import ML, Model, prepare
from waldmap.stats.simd.jit import writable
from waldmap.stats.solver import Schedule, new_states, solve
from waldmap.stats.start import start_afresh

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
# A root found on the nodes stands if an IWLS step on all rows would move it fewer standard errors.
SETTLED = 5e-8
_STATE_BYTES = 1 << 22


@dataclass(frozen=True)
class Fit:
    """Each statistic has a row per pattern and a column per contrast, NaN where the fit failed.

    Under ``ml`` the caller must rule out separation: the iteration alone cannot tell.
    """

    estimates: np.ndarray  # γ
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
    model = Model(model.link, model.estimator, *map(writable, model[2:]))
    single, coarse, p = _in_single_precision(model), _on_nodes(model), model.rows.shape[1]
    stages = (single, _in_single_precision(coarse), DRAFT), (model, coarse, SCHEDULES[0])
    estimates, iterations = np.empty((len(bits), p)), np.zeros((2, len(bits)), np.int32)
    values = np.empty((len(bits), 1 + 4 * len(model.contrasts)))
    at_once = max(_STATE_BYTES // (new_states(1, p).nbytes + model.nodes.nbytes), 256)
    for first in range(0, len(bits), at_once):
        part = slice(first, first + at_once)
        found = _fit(stages, model, writable(bits[part]))
        estimates[part], values[part], iterations[:, part] = found
    converged = np.asarray(np.isfinite(values).all(axis=1))
    values[~converged] = estimates[~converged] = np.nan
    effect, se, shift, scale = (values[:, kind::4] for kind in range(1, 5))
    return Fit(estimates, effect, se, shift, scale, converged, *iterations)


def fit_coefficients(bits: np.ndarray, model: Model) -> np.ndarray:
    """γ for each pattern, NaN where the fit failed."""
    return fit_prepared(bits, model._replace(contrasts=model.contrasts[:0])).estimates


def _fit(
    stages: Sequence[tuple[Model, Model, Schedule]], model: Model, bits: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each pattern: γ, what `adjust` gives, and the iterations in each precision.

    Each precision's stage has the model that a start comes from, and the one that is searched.
    """
    p, shares = model.rows.shape[1], np.zeros((len(bits), len(model.nodes)))
    states, iterations = new_states(len(bits), p), np.zeros((2, len(bits)), np.int32)
    if shares.size:
        interpolate_lesions(model, bits, shares)
    for (whole, searched, schedule), used in zip(stages, iterations, strict=True):
        start_afresh(whole, bits, schedule.largest_change, states)
        solve(searched, bits, shares, schedule, states, used)
    values = _adjusted(model, bits, states[:, :p])

    unsettled = failed = np.flatnonzero(~(values[:, 0] < SETTLED))
    for schedule in SCHEDULES:
        # A likelihood has one maximum at most, so an `ml` fit that creeps is bound for infinity.
        if len(failed) and not (schedule is CREEPING and model.estimator == ML):
            again, used = states[failed], iterations[1, failed]
            start_afresh(model, bits[failed], schedule.largest_change, again)
            solve(model, bits[failed], shares[:0], schedule, again, used)
            states[failed] = again
            iterations[1, failed] += used
            failed = failed[np.isnan(again[:, 0])]
    values[unsettled] = _adjusted(model, bits[unsettled], states[unsettled, :p])
    return states[:, :p], values, iterations


def _adjusted(model: Model, bits: np.ndarray, estimates: np.ndarray) -> np.ndarray:
    values = np.empty((len(bits), 1 + 4 * len(model.contrasts)))
    adjust(model, bits, writable(estimates), values)
    return values


def _on_nodes(model: Model) -> Model:
    if not len(nodes := model.nodes):
        return model
    rows, products = model.rows[nodes], model.products[nodes]
    return model._replace(rows=rows, products=products, totals=model.node_totals)


def _in_single_precision(model: Model) -> Model:
    model = model._replace(node_weights=model.node_weights[:0])  # large, and used only in double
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
