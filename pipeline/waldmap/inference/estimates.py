"""Fit every pattern, in blocks under the engine."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from waldmap.base.engine import Engine
from waldmap.base.status import Status
from waldmap.inference.batches import FEWEST_FITS, joined, seconds_per_fit, split
from waldmap.inference.problem import Problem
from waldmap.inference.wald import wald_tests
from waldmap.stats.fit import fit_prepared
from waldmap.stats.prepared import Model, prepare
from waldmap.stats.probability import Scenarios, mean_probabilities

# NumPy's share of a maximum likelihood fit, in kernel fits.
_ML_COST = 8
# Next to separation the expansion behind the maximum likelihood t* breaks down: it can move a t
# of 0.7 to 52. A bias above the statistic's own standard deviation is not believed.
LARGEST_ML_ADJUSTMENT = 1.0


@dataclass(frozen=True, eq=False)
class Estimates:
    """Plain arrays with a row per pattern, NaN where there is no value."""

    effect: np.ndarray  # these four have a column per contrast: t* = shift + scale · effect / se
    se: np.ndarray
    shift: np.ndarray
    scale: np.ndarray
    status: np.ndarray  # with ``ml``, PARTLY_DEFINED where some contrast is `over_adjusted`
    root: np.ndarray  # per root term, the signed likelihood root
    bootstrap_sd: np.ndarray  # per bootstrap term, of t* over the samples
    bootstrap_failures: np.ndarray  # the samples left out of that
    chi2: np.ndarray  # per joint test
    probability: np.ndarray  # per scenario


@dataclass(frozen=True, eq=False)
class _Plan:
    problem: Problem  # without its patterns
    model: Model
    weights: np.ndarray
    root_terms: list[int]
    bootstrap_terms: list[int]
    bootstrap: int
    seed: int
    joint: Sequence[np.ndarray]
    scenarios: Scenarios | None


def estimate(
    problem: Problem,
    weights: np.ndarray,
    engine: Engine,
    *,
    root_terms: Sequence[int] = (),
    bootstrap_terms: Sequence[int] = (),
    bootstrap: int = 0,
    seed: int = 0,
    joint: Sequence[np.ndarray] = (),
    scenarios: Sequence[np.ndarray] = (),
) -> Estimates:
    """Fit all of ``problem.bits``. A pattern's results do not depend on the other patterns.

    Of the contrasts in ``weights``, those in ``root_terms`` get a signed likelihood root (only
    with ``ml``), and those in ``bootstrap_terms`` a standard deviation from ``bootstrap`` samples.
    Each of ``joint`` holds contrasts to test together, and each of ``scenarios`` is a design to
    predict at. For those two and for repeated scans, ``weights`` must start with the identity.
    """
    ml = problem.estimator == "ml"
    if len(root_terms) and not ml:
        raise ValueError("the likelihood root needs the estimator 'ml'")
    resampled = bool(bootstrap and len(bootstrap_terms))
    if resampled and ml:
        raise ValueError("the bootstrap needs an estimator with finite estimates, not 'ml'")
    design, weights = np.asarray(problem.design, float), np.asarray(weights, float)
    p, bits = design.shape[1], np.asarray(problem.bits)
    whole_fit = len(joint) or len(scenarios) or problem.people is not None
    if whole_fit and not np.array_equal(weights[:p], np.eye(p)):
        raise ValueError("the contrasts must start with each coefficient in turn")
    model = prepare(design, weights, problem.link, problem.estimator)
    plan = _Plan(
        replace(problem, bits=bits[:0].copy(), design=design), model, weights,
        list(root_terms), list(bootstrap_terms), bootstrap if resampled else 0, seed, joint,
        Scenarios.of(model, scenarios) if len(scenarios) else None,
    )  # fmt: skip
    if not len(bits):
        return _estimate_block(bits, plan)
    fits = _ML_COST * (1 + len(root_terms)) if ml else 1 + plan.bootstrap
    fewest = FEWEST_FITS // (1 + plan.bootstrap) + 1
    blocks = split(len(bits), fits * seconds_per_fit(model), engine.threads, fewest)
    return joined(engine.map(_estimate_block, [bits[block] for block in blocks], plan, "Fitting"))


def over_adjusted(
    effect: np.ndarray, se: np.ndarray, shift: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    """Where a maximum likelihood t* is too far from t to be given a p-value or an interval."""
    return np.abs(shift + (scale - 1) * effect / se) > LARGEST_ML_ADJUSTMENT


def _estimate_block(bits: np.ndarray, plan: _Plan) -> Estimates:
    problem = replace(plan.problem, bits=bits)
    root = np.full((len(bits), len(plan.root_terms)), np.nan)
    sd = np.full((len(bits), len(plan.bootstrap_terms)), np.nan)
    failures = np.zeros(sd.shape, np.int32)
    # Plain fitting needs none of the modules below, nor the parts of SciPy that they import.
    if problem.estimator == "ml":
        from waldmap.inference.likelihood import likelihood_roots
        from waldmap.inference.ml import fit_ml

        values, status, eta = fit_ml(bits, problem.design, plan.weights, problem.link)
        if plan.root_terms:
            tested = plan.weights[plan.root_terms]
            root = likelihood_roots(bits, problem.design, tested, problem.link, eta)
            root[status == Status.NOT_CONVERGED] = np.nan
    else:
        fit = fit_prepared(bits, plan.model)
        values = np.array([fit.effect, fit.se, fit.shift, fit.scale])
        status = np.where(fit.converged, Status.FITTED, Status.NOT_CONVERGED).astype(np.uint8)
        if plan.bootstrap:
            from waldmap.inference.bootstrap import bootstrap_sd

            tested = plan.weights[plan.bootstrap_terms]
            sd, failures[:] = bootstrap_sd(problem, tested, plan.bootstrap, plan.seed)
    effect, se, shift, scale = values
    chi2, probability, factor = _from_whole_fit(bits, effect, plan)
    se, shift = se * factor, shift / factor
    if problem.estimator == "ml":
        status[over_adjusted(effect, se, shift, scale).any(axis=1)] = Status.PARTLY_DEFINED
    return Estimates(effect, se, shift, scale, status, root, sd, failures, chi2, probability)


def _from_whole_fit(
    bits: np.ndarray, effect: np.ndarray, plan: _Plan
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """χ², the probabilities, and what repeated scans multiply the standard errors by."""
    model, people, factor = plan.model, plan.problem.people, np.ones(1)
    chi2, probability = np.empty((len(bits), len(plan.joint))), np.empty((len(bits), 0))
    if not len(plan.joint) and plan.scenarios is None and people is None:
        return chi2, probability, factor
    estimates = np.einsum("jk,nk->nj", model.triangle, effect[:, : len(model.triangle)])
    if plan.scenarios is not None:
        probability = mean_probabilities(bits, model, estimates, plan.scenarios)
    if len(plan.joint) or people is not None:
        chi2, factor = wald_tests(bits, model, estimates, people, plan.joint)
    return chi2, probability, factor
