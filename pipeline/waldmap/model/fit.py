"""One fit, with infinite estimates set aside, and the statistics that need further fits."""

from dataclasses import dataclass

import numpy as np

from waldmap.model.regression import Regression
from waldmap.model.solve import solve
from waldmap.model.wald import Wald
from waldmap.stats.separation import separated_rows


@dataclass(frozen=True)
class Fit:
    """``wald`` is NaN for the ``infinite`` coefficients, and for all if ``theta`` is None.

    Under separation the likelihood approaches its supremum as the ``separated`` rows come to
    be predicted perfectly. They then carry no information, so ``model`` and ``theta`` are
    those of the other rows, and the coefficients that these identify are the finite ones.
    """

    model: Regression
    theta: np.ndarray | None
    wald: Wald
    log_likelihood: float
    separated: np.ndarray
    infinite: np.ndarray


def fit(model: Regression, y: np.ndarray, estimator: str, start: np.ndarray | None = None) -> Fit:
    count = len(model.contrasts)
    nothing = Wald(*np.full((4, count), np.nan))
    separated = np.zeros(len(y), dtype=bool)
    if estimator == "ml" and (totals := model.family.separation_totals()) is not None:
        separated = separated_rows(model.designs[0], y, totals)
    if separated.all():
        return Fit(model, None, nothing, 0.0, separated, np.ones(count, dtype=bool))
    if separated.any():
        model, y, start = model.of_rows(~separated), y[~separated], None
    if not model.contrasts.size:
        with np.errstate(all="ignore"):
            fixed = model.log_likelihood(np.empty(0), y)
        return Fit(model, None, nothing, fixed, separated, np.ones(count, dtype=bool))
    infinite = np.isnan(model.contrasts).any(axis=1)
    theta = solve(model, y, estimator, start)
    if theta is None:
        return Fit(model, None, nothing, np.nan, separated, infinite)
    wald = model.wald(theta, estimator)
    return Fit(model, theta, wald, model.log_likelihood(theta, y), separated, infinite)


def bootstrap_tstar(original: Fit, estimator: str, samples: int, seed: int) -> np.ndarray:
    """t* for the original estimates in samples drawn from the fit; NaN where a refit has none."""
    model, theta = original.model, original.theta
    tstar = np.full((samples, len(model.contrasts)), np.nan)
    if theta is not None:
        rng, eta = np.random.default_rng(seed), model.rows @ theta
        for sample in range(samples):
            refit = fit(model, model.family.simulate(eta, rng), estimator, theta)
            tstar[sample] = refit.wald.tstar(original.wald.estimate)
    return tstar


def likelihood_roots(model: Regression, y: np.ndarray, count: int) -> np.ndarray:
    """The signed likelihood root of the first ``count`` coefficients; NaN if one is infinite."""
    full = fit(model, y, "ml")
    signed_roots = np.sign(full.wald.estimate[:count])
    for j in np.flatnonzero(np.isfinite(signed_roots)):
        ratio = 2 * (full.log_likelihood - fit(model.without(int(j)), y, "ml").log_likelihood)
        # Clearly below zero, the full fit was only a local maximum.
        signed_roots[j] *= np.sqrt(max(ratio, 0)) if ratio > -1e-6 else np.nan
    return signed_roots
