"""What users must know of a fit before they trust its numbers."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from waldmap.base.prose import listing, rows_text
from waldmap.model.fit import Fit
from waldmap.model.glm import Binomial, Gamma, Poisson
from waldmap.model.inputs import Problem
from waldmap.model.regression import Regression


def named(problem: Problem, chosen: np.ndarray) -> str:
    return listing([problem.terms[j] for j in np.flatnonzero(chosen[: len(problem.terms)])])


def fit_warnings(problem: Problem, fitted: Fit) -> Iterator[str]:
    if fitted.separated.any():
        rest = "" if fitted.infinite.all() else " The other terms rest on the remaining rows."
        yield (
            "The data are separated: maximum likelihood predicts "
            f"{rows_text(problem.rows[fitted.separated].tolist())} perfectly, and gives no finite "
            f"estimate for {named(problem, fitted.infinite)}.{rest} "
            "Use `estimator: mean` for finite estimates."
        )
    if fitted.theta is None and not fitted.infinite.all():
        yield (
            "The fit did not converge, so no term has a value. The estimates may be infinite or "
            "on the edge of the link's range. Try the family's default link or fewer terms, and "
            "look for extreme values and for levels with very few rows."
        )
    family = problem.model.family
    totals = family.separation_totals()
    totals = np.inf if totals is None else totals
    if isinstance(family, Binomial | Poisson) and (
        not problem.y.any() or np.all(problem.y == totals)
    ):
        extreme = "as high as it can be" if problem.y.any() else "0"
        yield f"The response is {extreme} in every row, so it says nothing about any covariate."
    # Yes/no and Gaussian responses cannot vary more than their fit says.
    checkable = isinstance(family, Binomial | Poisson | Gamma) and np.max(totals) > 1
    if checkable and fitted.theta is not None:
        yield from _overdispersion(fitted.model, fitted.theta, problem.y[~fitted.separated])


def _overdispersion(model: Regression, theta: np.ndarray, y: np.ndarray) -> Iterator[str]:
    eta, df = model.rows @ theta, len(y) - len(theta)
    if df < 1:
        return
    weights = np.maximum(model.family.weights(eta)[:, 0, 0], np.finfo(float).tiny)
    ratio = np.sum(model.family.score(eta, y)[:, 0] ** 2 / weights) / df
    effective_df = float(df)
    remedy = (
        "For volumes use the gamma family, for fractions the beta family, and for counts try "
        "their log1p with the gaussian family."
    )
    if isinstance(model.family, Gamma):
        # A squared gamma residual has the variance 2 + 6φ, where a normal one has 2.
        effective_df /= 1 + 3 * eta[0, 1]
        remedy = "Its tail is heavier than a gamma's: try its logarithm with the gaussian family."
    if ratio > 1.5 and special.chdtrc(effective_df, ratio * effective_df) < 0.001:
        yield (
            f"The response varies {ratio:,.1f} times as much as the fit allows (Pearson's "
            f"statistic per degree of freedom), so standard errors and p are too small. {remedy}"
        )
