"""One model on a table."""

import warnings
from numbers import Integral

import numpy as np
import pandas as pd

from waldmap.base.errors import InputError, InputWarning, suggest
from waldmap.cohort.table.reader import Table, table_from_frame
from waldmap.cohort.table.recoding import Recode
from waldmap.model.choices import ESTIMATORS, FAMILY_LINKS
from waldmap.model.diagnosis import fit_warnings, named
from waldmap.model.fit import Fit, bootstrap_tstar, fit, likelihood_roots
from waldmap.model.glm import Dispersed
from waldmap.model.inputs import Problem, read_problem
from waldmap.model.wald import check_alpha, two_sided_p

# Failed refits are the extreme samples, so the rest cannot stand in for many of them.
MAX_FAILED_SHARE = 0.1
MAX_SAMPLES = 1_000_000


def fit_model(
    table: pd.DataFrame | Table,
    formula: str,
    *,
    family: str,
    link: str | None = None,
    estimator: str = "mean",
    precision: str | None = None,
    totals: str | int | None = None,
    alpha: float = 0.05,
    bootstrap: int = 0,
    seed: int = 0,
    likelihood_root: bool = False,
    missing: str = "error",
    recode: Recode | None = None,
) -> pd.DataFrame:
    """Fit one regression, and test each coefficient with the location-adjusted Wald statistic.

    Parameters
    ----------
    table : pandas.DataFrame
        A row per subject. Messages count the rows from 1.
    formula : str
        Such as ``"lesion_mm3 ~ age + sex"``. The response may be an expression.
    family : {"binomial", "poisson", "gamma", "gaussian", "beta"}
        The response's distribution.
    link : str, optional
        Binomial and beta: logit (default), probit, cloglog. Poisson: log (default), identity,
        sqrt. Gamma: log (default), inverse, identity. Gaussian: identity (default), log, inverse.
    estimator : {"mean", "ml"}
        Mean bias reduction (Firth 1993), or maximum likelihood.
    precision : str, optional
        Beta only: the terms for the logarithm of the precision. By default it is constant.
    totals : str or int, optional
        Binomial only: the trials per row, as a column, an expression or one number.
    alpha : float
        Intervals have level 1 − ``alpha``.
    bootstrap : int
        The number of parametric bootstrap samples, such as 999. By default there are none.
    seed : int
        The seed of the bootstrap.
    likelihood_root : bool
        Add the signed likelihood root, which always comes from maximum likelihood fits.
    missing : {"error", "drop"}
        What to do about rows with a missing value in a column that the model uses.
    recode : mapping, optional
        Cells to replace first, such as ``{"age": {"89+": 89}}``; None makes a cell missing.

    Returns
    -------
    pandas.DataFrame
        A row per coefficient: ``term``, ``estimate``, ``se``, ``t``, ``tstar``, ``p``,
        ``ciLow``, ``ciHigh``, the rows used ``n``, and ``status``. Gamma and Gaussian models add
        ``dispersion``; ``likelihood_root`` adds ``r``; ``bootstrap`` adds ``tstarstar``,
        ``pstarstar``, ``bootLow``, ``bootHigh`` and ``bootFailed``. A value that does not exist
        is NaN, and ``status`` and an `InputWarning` say why.

    Raises
    ------
    InputError
        If an option, the table or a formula is faulty, or the response is out of range.

    Notes
    -----
    Di Caterina & Kosmidis (2019), Location-adjusted Wald statistics for scalar parameters,
    arXiv:1710.11217.

    Examples
    --------
    >>> table = pd.DataFrame({"lesions": [1, 3, 2, 7, 9], "years": [2, 4, 5, 9, 12]})
    >>> waldmap.fit_model(table, "lesions ~ years", family="poisson")["term"].tolist()
    ['Intercept', 'years']
    """
    family = str(family).lower()  # R writes Gamma
    _check_choices(family, link, estimator, precision, totals)
    _check_numbers(alpha, bootstrap, seed)
    link = link or FAMILY_LINKS[family][0]
    table = table if isinstance(table, Table) else table_from_frame(table)
    problem = read_problem(table, formula, family, link, precision, totals, recode, missing)
    count = len(problem.terms)

    fitted = fit(problem.model, problem.y, estimator)
    notes = [*problem.warnings, *fit_warnings(problem, fitted)]
    columns = fitted.wald.columns(alpha)
    estimated = np.isfinite(fitted.wald.estimate[:count])
    if unbounded := named(problem, fitted.wald.scale <= 0):
        notes.append(
            f"{unbounded}: the adjustment outweighs t itself, so t* is not to be trusted and "
            "gives no interval. The data hold too little information on the term."
        )
    if likelihood_root:
        columns["r"] = likelihood_roots(problem.model, problem.y, count)
        if rootless := named(problem, estimated & np.isnan(columns["r"])):
            notes.append(f"{rootless}: no r, since a maximum likelihood fit is infinite or failed.")
    if bootstrap:
        tstar = bootstrap_tstar(fitted, estimator, bootstrap, seed)
        columns |= _bootstrap_columns(problem, fitted, tstar, alpha, notes)

    result = pd.DataFrame({name: values[:count] for name, values in columns.items()})
    status = np.select(
        [fitted.infinite[:count], ~estimated, result.isna().any(axis=1), fitted.separated.any()],
        ["separated", "not_converged", "partly_defined", "partly_separated"],
        "fitted",
    )
    result.insert(0, "term", problem.terms)
    if bootstrap:
        result["bootFailed"] = result["bootFailed"].astype("Int64")
    if isinstance(problem.model.family, Dispersed):
        result["dispersion"] = fitted.wald.estimate[-1]
    for note in notes:
        warnings.warn(note, InputWarning, stacklevel=2)
    return result.assign(n=len(problem.rows), status=status)


def _bootstrap_columns(
    problem: Problem, fitted: Fit, tstar: np.ndarray, alpha: float, notes: list[str]
) -> dict[str, np.ndarray]:
    samples, count = len(tstar), len(problem.terms)
    failed = np.where(np.isfinite(fitted.wald.estimate), np.isnan(tstar).sum(axis=0), np.nan)
    usable = failed <= MAX_FAILED_SHARE * samples
    tails_known = failed <= alpha / 2 * samples
    needed = int(np.ceil(2 / alpha - 1))
    sd, low, high = np.full((3, len(failed)), np.nan)
    for j in np.flatnonzero(usable):
        draws = tstar[~np.isnan(tstar[:, j]), j]
        # Tiny discrete models can give every sample the same statistic, up to rounding.
        if np.ptp(draws) > 1e-6:
            sd[j] = draws.std(ddof=1)
            if len(draws) >= needed and tails_known[j]:
                low[j], high[j] = np.quantile(draws, [alpha / 2, 1 - alpha / 2], method="weibull")
    if affected := named(problem, failed > 0):
        notes.append(
            f"{affected}: up to {np.nanmax(failed[:count]):.0f} of {samples} bootstrap fits were "
            "separated or did not converge, and are left out (see bootFailed). A term that "
            f"loses more than {50 * alpha:g}%, a whole tail, gets no bootstrap interval; one that "
            f"loses more than {MAX_FAILED_SHARE:.0%} gets no bootstrap result at all."
        )
    if scant := named(problem, usable & tails_known & np.isnan(low)):
        notes.append(
            f"{scant}: no bootstrap interval, which needs at least {needed} successful samples "
            "that are not all alike. Raise `bootstrap`."
        )
    tstarstar = fitted.wald.tstar() / sd
    return {
        "tstarstar": tstarstar,
        "pstarstar": two_sided_p(tstarstar),
        "bootLow": fitted.wald.null_at(high),
        "bootHigh": fitted.wald.null_at(low),
        "bootFailed": failed,
    }


def _check_choices(
    family: str, link: str | None, estimator: str, precision: object, totals: object
) -> None:
    if family not in FAMILY_LINKS:
        raise InputError(f"family: '{family}' is unknown. {suggest(family, FAMILY_LINKS)}")
    problems = []
    if link is not None and link not in FAMILY_LINKS[family]:
        links = ", ".join(FAMILY_LINKS[family])
        problems.append(f"link: the {family} family has no link '{link}'. Choose from: {links}.")
    if estimator not in ESTIMATORS:
        problems.append(f"estimator: single models take mean or ml, not '{estimator}'.")
    if precision is not None and family != "beta":
        problems.append(f"precision: only the beta family has one, not {family}. Remove it.")
    if totals is not None and family != "binomial":
        problems.append(f"totals: only the binomial family has them, not {family}. Remove it.")
    if not isinstance(totals, str | Integral | None):
        problems.append("totals: give the name of a column, or one whole number for all rows.")
    if problems:
        raise InputError(*problems)


def _check_numbers(alpha: float, bootstrap: int, seed: int) -> None:
    check_alpha(alpha)
    if not isinstance(bootstrap, Integral) or not 0 <= bootstrap <= MAX_SAMPLES or bootstrap == 1:
        raise InputError(
            f"bootstrap is {bootstrap!r}. Give a number of samples from 2 to {MAX_SAMPLES:,}, "
            "such as 999, or 0 for none."
        )
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed is {seed}, but must be a whole number, 0 or more.")
