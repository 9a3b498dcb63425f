"""Fit every pattern, in blocks under the engine."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from waldmap.base.engine import Engine
from waldmap.base.status import Status
from waldmap.inference.batches import seconds_per_fit, split
from waldmap.inference.problem import Problem
from waldmap.stats.fit import fit_prepared
from waldmap.stats.prepared import Model, prepare

# NumPy's share of a maximum likelihood fit, in kernel fits.
_ML_COST = 8
# Next to separation the expansion behind the maximum likelihood t* breaks down: it can move a t
# of 0.7 to 52. A bias above the statistic's own standard deviation is not believed.
LARGEST_ML_ADJUSTMENT = 1.0


@dataclass(frozen=True, eq=False)
class Estimates:
    """Plain arrays with a row per pattern, NaN where there is no value.

    Attributes
    ----------
    effect, se, shift, scale : arrays (patterns, contrasts)
        t* = shift + scale · effect / se.
    status : uint8 array (patterns,)
        ``FITTED``, ``NOT_CONVERGED`` or ``SEPARATED``; with ``ml``, ``PARTLY_DEFINED`` where some
        contrast is `over_adjusted`.
    root : array (patterns, root terms)
        The signed likelihood root.
    bootstrap_sd, bootstrap_failures : arrays (patterns, bootstrap terms)
        The standard deviation of t* over the bootstrap samples, and the samples left out of it.
    """

    effect: np.ndarray
    se: np.ndarray
    shift: np.ndarray
    scale: np.ndarray
    status: np.ndarray
    root: np.ndarray
    bootstrap_sd: np.ndarray
    bootstrap_failures: np.ndarray


@dataclass(frozen=True, eq=False)
class _Plan:
    model: Model
    design: np.ndarray
    weights: np.ndarray
    link: str
    estimator: str
    root_terms: list[int]
    bootstrap_terms: list[int]
    bootstrap: int
    seed: int


def estimate(
    problem: Problem,
    weights: np.ndarray,
    engine: Engine,
    *,
    root_terms: Sequence[int] = (),
    bootstrap_terms: Sequence[int] = (),
    bootstrap: int = 0,
    seed: int = 0,
) -> Estimates:
    """Fit all of ``problem.bits``. A pattern's results do not depend on the other patterns.

    Of the contrasts in ``weights``, those in ``root_terms`` get a signed likelihood root (only
    with ``ml``), and those in ``bootstrap_terms`` a standard deviation from ``bootstrap`` samples.
    """
    ml = problem.estimator == "ml"
    if len(root_terms) and not ml:
        raise ValueError("the likelihood root needs the estimator 'ml'")
    resampled = bool(bootstrap and len(bootstrap_terms))
    if resampled and ml:
        raise ValueError("the bootstrap needs an estimator with finite estimates, not 'ml'")
    design, weights = np.asarray(problem.design, float), np.asarray(weights, float)
    model = prepare(design, weights, problem.link, problem.estimator)
    plan = _Plan(
        model, design, weights, problem.link, problem.estimator,
        list(root_terms), list(bootstrap_terms), bootstrap if resampled else 0, seed,
    )  # fmt: skip
    bits = np.asarray(problem.bits)
    if not len(bits):
        return _estimate_block(bits, plan)
    fits = _ML_COST * (1 + len(root_terms)) if ml else 1 + plan.bootstrap
    blocks = split(len(bits), fits * seconds_per_fit(model), engine.threads)
    parts = engine.map(_estimate_block, [bits[block] for block in blocks], plan, "Fitting")
    return Estimates(
        *(np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(Estimates))
    )


def over_adjusted(
    effect: np.ndarray, se: np.ndarray, shift: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    """Where a maximum likelihood t* is too far from t to be given a p-value or an interval."""
    return np.abs(shift + (scale - 1) * effect / se) > LARGEST_ML_ADJUSTMENT


def _estimate_block(bits: np.ndarray, plan: _Plan) -> Estimates:
    root = np.full((len(bits), len(plan.root_terms)), np.nan)
    sd = np.full((len(bits), len(plan.bootstrap_terms)), np.nan)
    failures = np.zeros(sd.shape, np.int32)
    # Plain fitting needs none of the modules below, nor the parts of SciPy that they import.
    if plan.estimator == "ml":
        from waldmap.inference.likelihood import likelihood_roots
        from waldmap.inference.ml import fit_ml

        values, status, eta = fit_ml(bits, plan.design, plan.weights, plan.link)
        status[over_adjusted(*values).any(axis=1)] = Status.PARTLY_DEFINED
        if plan.root_terms:
            tested = plan.weights[plan.root_terms]
            root = likelihood_roots(bits, plan.design, tested, plan.link, eta)
            root[status == Status.NOT_CONVERGED] = np.nan
    else:
        fit = fit_prepared(bits, plan.model)
        values = np.array([fit.effect, fit.se, fit.shift, fit.scale])
        status = np.where(fit.converged, Status.FITTED, Status.NOT_CONVERGED).astype(np.uint8)
        if plan.bootstrap:
            from waldmap.inference.bootstrap import bootstrap_sd

            problem = Problem(bits, plan.design, plan.link, plan.estimator)
            tested = plan.weights[plan.bootstrap_terms]
            sd, failures[:] = bootstrap_sd(problem, tested, plan.bootstrap, plan.seed)
    effect, se, shift, scale = values
    return Estimates(effect, se, shift, scale, status, root, sd, failures)
