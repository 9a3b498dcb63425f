"""The interval for a binomial proportion that comes from inverting t̃*."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from waldmap.base.errors import InputError
from waldmap.model.wald import Wald, check_alpha


def proportion_interval(
    successes: ArrayLike, totals: ArrayLike, *, alpha: float = 0.05
) -> tuple[np.ndarray, np.ndarray]:
    """Compute confidence intervals for binomial proportions.

    Parameters
    ----------
    successes, totals : int or array of int
        The numbers of successes and of trials, which are broadcast against each other.
    alpha : float
        The intervals have level 1 − ``alpha``.

    Returns
    -------
    low, high : float or array
        Strictly between 0 and 1, also for no successes or no failures.

    Raises
    ------
    InputError
        If the counts are not whole numbers with 0 ≤ successes ≤ totals and 1 ≤ totals.

    Notes
    -----
    The interval for the log-odds from the reduced-bias t̃*, transformed to a probability
    (Di Caterina & Kosmidis 2019, arXiv:1710.11217, section 8).

    Examples
    --------
    >>> np.round(waldmap.proportion_interval(3, 20), 3)
    array([0.052, 0.364])
    """
    check_alpha(alpha)
    try:
        y, n = np.broadcast_arrays(np.asarray(successes, float), np.asarray(totals, float))
    except (TypeError, ValueError):
        raise InputError(
            "successes and totals must be numbers, or arrays of numbers with the same shape."
        ) from None
    valid = np.isfinite(n) & (n >= 1) & (y >= 0) & (y <= n) & (y == y.round()) & (n == n.round())
    if not valid.all():
        raise InputError(
            f"{y[~valid][0]:g} successes out of {n[~valid][0]:g} is impossible. Give whole "
            "numbers, with at least one trial and no more successes than trials."
        )
    mean, complement = (y + 0.5) / (n + 1), (n - y + 0.5) / (n + 1)
    se = 1 / np.sqrt(n * mean * complement)
    shift, scale = se * (mean - complement) / 2, 1 + 1 / n - se**2 / 8
    low, high = Wald(np.log(mean / complement), se, shift, scale).interval(alpha)
    return special.expit(low), special.expit(high)
