"""Fit one model to many response patterns, on one thread."""

from dataclasses import dataclass

import numpy as np

from waldmap.stats.adjustment import adjust
from waldmap.stats.model import Model, prepare
from waldmap.stats.solver import Schedule, solve

# A pattern that fails starts again under the next, more cautious, schedule.
SCHEDULES = (
    Schedule(iterations=60, damping=1.0, largest_change=2.0, accelerate_within=1.0),
    Schedule(iterations=400, damping=0.5, largest_change=1.0, accelerate_within=0.03),
    Schedule(iterations=5000, damping=0.15, largest_change=0.3, accelerate_within=0.001),
)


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
    # Arrays that came over the network are read-only, which Numba would compile for afresh.
    arrays = (np.require(array, requirements=["C", "A", "W"]) for array in model[2:])
    model = Model(model.link, model.estimator, *arrays)
    estimates = np.full((len(bits), model.rows.shape[1]), np.nan)
    iterations = np.zeros(len(bits), np.int32)
    pending = np.arange(len(bits))
    for schedule in SCHEDULES:
        found, used = estimates[pending], iterations[pending]
        solve(model, bits[pending], schedule, found, used)
        estimates[pending] = found
        iterations[pending] += used
        pending = pending[np.isnan(found[:, 0])]
        if not len(pending):
            break

    values = np.empty((4, len(bits), len(model.contrasts)))
    adjust(model, estimates, values)
    converged = np.asarray(np.isfinite(values).all(axis=(0, 2)))
    values[:, ~converged] = np.nan
    effect, se, shift, scale = values
    return Fit(effect, se, shift, scale, converged, iterations)


def _checked(bits: np.ndarray, subjects: int) -> np.ndarray:
    """The kernels check no bounds."""
    bits = np.ascontiguousarray(bits)
    if bits.dtype != np.uint64 or bits.shape[1:] != (-(-subjects // 64),):
        raise ValueError(f"patterns of shape {bits.shape} do not hold {subjects} subjects as bits")
    if subjects % 64 and (bits[:, -1] >> np.uint64(subjects % 64)).any():
        raise ValueError(f"the patterns hold more than the design's {subjects} subjects")
    return bits
