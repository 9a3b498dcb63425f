"""Fit one model to many response patterns, on one thread."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from waldmap.stats.adjustment import adjust
from waldmap.stats.prepared import Model, prepare
from waldmap.stats.search import Search
from waldmap.stats.simd.jit import writable

# A root stands if an IWLS step on all rows would move it fewer standard errors.
SETTLED = 5e-8
_BYTES_AT_ONCE = 1 << 24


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
    model, p = _converted(model, np.float64), model.rows.shape[1]
    single = _converted(model.equations, np.float32)
    single_nodes = _converted(model.nodes and model.nodes.equations, np.float32)
    estimates, iterations = np.empty((len(bits), p)), np.zeros((2, len(bits)), np.int32)
    values = np.empty((len(bits), 1 + 4 * len(model.contrasts)))
    # A pattern's list of lesions, its shares in the nodes, and its state.
    sizes = 4 * np.bitwise_count(bits).sum(axis=1, dtype=np.int64) + 8 * (400 + (p + 2) ** 2)
    edges = [0, *(np.flatnonzero(np.diff(np.cumsum(sizes) // _BYTES_AT_ONCE)) + 1), len(bits)]
    for part in map(slice, edges, edges[1:]):
        search = Search(model, single, single_nodes, writable(bits[part]))
        values[part] = _fit(search)
        estimates[part], iterations[:, part] = search.states.estimates, search.iterations
    converged = np.asarray(np.isfinite(values).all(axis=1))
    values[~converged] = estimates[~converged] = np.nan
    effect, se, shift, scale = (values[:, kind::4] for kind in range(1, 5))
    return Fit(estimates, effect, se, shift, scale, converged, *iterations)


def fit_coefficients(bits: np.ndarray, model: Model) -> np.ndarray:
    """γ for each pattern, NaN where the fit failed."""
    return fit_prepared(bits, model._replace(contrasts=model.contrasts[:0])).estimates


def _fit(search: Search) -> np.ndarray:
    """Finish the search, and give what `adjust` does for each pattern."""
    model, states = search.model, search.states
    values = np.full((len(states.rows), 1 + 4 * len(model.contrasts)), np.nan)

    def evaluate(chosen: np.ndarray, last_step: bool) -> None:
        patterns = search.alive(chosen)
        found = np.zeros((len(patterns), values.shape[1]))
        if len(patterns) and len(model.contrasts):
            corrections = states.corrections[patterns] if last_step else np.empty((0, 0))
            estimates = states.estimates[patterns]
            given = model.equations, model.contrasts, search.lesions, patterns
            adjust(*given, writable(corrections), estimates, found)
            states.estimates[patterns] = estimates
            search.iterations[1, patterns] += last_step
        values[patterns] = found

    left = search.quickly()
    evaluate(left, True)
    evaluate(~left, False)
    # Where IWLS creeps, its step understates the distance left by as much as it is corrected.
    factors = states.corrections[:, :: model.rows.shape[1] + 1].max(axis=1, initial=1.0)
    unsettled = ~(values[:, 0] * factors < SETTLED)
    values[unsettled] = np.nan
    search.cautiously(np.flatnonzero(unsettled))
    evaluate(unsettled, False)
    return values


def _converted(record: Any, precision: type) -> Any:
    """With every array writable, and its doubles in this precision."""
    if isinstance(record, tuple):
        fields = [_converted(field, precision) for field in record]
        return getattr(record, "_make", tuple)(fields)
    if not isinstance(record, np.ndarray):
        return record
    # What overflows makes the draft fail, and double precision then starts afresh.
    with np.errstate(over="ignore"):
        return writable(record, precision if record.dtype == np.float64 else None)


def _checked(bits: np.ndarray, subjects: int) -> np.ndarray:
    """The kernels check no bounds."""
    bits = np.ascontiguousarray(bits)
    if bits.dtype != np.uint64 or bits.shape[1:] != (-(-subjects // 64),):
        raise ValueError(f"patterns of shape {bits.shape} do not hold {subjects} subjects as bits")
    if subjects % 64 and (bits[:, -1] >> np.uint64(subjects % 64)).any():
        raise ValueError(f"the patterns hold more than the design's {subjects} subjects")
    return bits
