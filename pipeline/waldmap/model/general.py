"""The location adjustment for any model, by numerical differentiation."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from waldmap.base.errors import InputError
from waldmap.model.wald import Wald, check_alpha, invert

ParameterFunction = Callable[[np.ndarray], ArrayLike]


def location_adjust(
    estimates: ArrayLike,
    information: ParameterFunction,
    bias: ParameterFunction | None,
    *,
    null: ArrayLike = 0.0,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """Compute location-adjusted Wald statistics for the parameters of any regular model.

    Parameters
    ----------
    estimates : array of shape (p,)
        All the parameters, nuisance ones included. A Series lends the result its index.
    information : callable
        The expected information, shape (p, p), at a parameter vector. It must be smooth near
        the estimates; outside the parameter space it may give NaN or raise ValueError.
    bias : callable or None
        The estimator's first-order bias, shape (p,), at a parameter vector. None for an
        estimator that has none, such as Firth's.
    null : float or array of shape (p,)
        The values to test.
    alpha : float
        The intervals have level 1 − ``alpha``.

    Returns
    -------
    pandas.DataFrame
        A row per parameter: ``estimate``, ``se``, ``t``, ``tstar``, its two-sided ``p``, and
        ``ciLow`` and ``ciHigh`` from inverting it (NaN where t* does not rise with t).

    Raises
    ------
    InputError
        If a shape is wrong, or the information is not positive definite and smooth.

    Notes
    -----
    Algorithm 1 of Di Caterina & Kosmidis (2019, arXiv:1710.11217), whose last step should read
    T − W/S + X/S² + Y/(2S) to agree with the paper's equations.

    Examples
    --------
    The logarithm of an exponential rate, from 25 observations with the mean 0.5:

    >>> table = waldmap.location_adjust([np.log(2)], lambda theta: [[25]], lambda theta: [1 / 50])
    >>> table[["t", "tstar"]].round(3).to_numpy()
    array([[3.466, 3.366]])
    """
    check_alpha(alpha)
    theta = np.atleast_1d(np.asarray(estimates, dtype=float))
    count = theta.size
    theta = _checked("estimates", theta, (count,))
    null = _checked("null", np.full(count, null) if np.ndim(null) == 0 else null, (count,))
    b = np.zeros(count) if bias is None else _checked("bias", bias(theta.copy()), (count,))
    matrix = _checked("information", information(theta.copy()), (count, count))
    try:
        covariance = invert(matrix)
        axes = np.linalg.cholesky(covariance)
        if not np.allclose(axes.T @ (matrix - matrix.T) @ axes, 0, atol=1e-6):
            raise np.linalg.LinAlgError
    except np.linalg.LinAlgError:
        raise InputError(
            "information is not symmetric and positive definite at the estimates. Check its "
            "sign, and that every parameter is identified."
        ) from None
    se = np.sqrt(covariance.diagonal())

    def relative_se(step: np.ndarray) -> np.ndarray:
        try:
            with np.errstate(all="ignore"):
                near = np.asarray(information(theta + step), dtype=float).reshape(count, count)
                return np.sqrt(invert(near).diagonal()) / se
        except (ValueError, ArithmeticError):
            return np.full(count, np.nan)

    # Along these axes the covariance is the identity, so tr(covariance · Hessian) needs no
    # mixed derivatives, and steps are in standard errors whatever the parameters' units.
    slopes, curvatures = np.stack([_derivatives(relative_se, axis) for axis in axes.T], axis=1)
    shift = ((axes * slopes.T).sum(axis=1) - b) / se
    scale = 1 + np.linalg.solve(axes, b) @ slopes + (curvatures / 2 - slopes**2).sum(axis=0)
    index = estimates.index if isinstance(estimates, pd.Series) else None
    return pd.DataFrame(Wald(theta, se, shift, scale).columns(alpha, null), index=index)


def _checked(name: str, values: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    array = np.array(values, dtype=float, ndmin=len(shape))
    if array.shape != shape:
        raise InputError(f"{name} has shape {array.shape}, but must have shape {shape}.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity. The adjustment needs a finite fit.")
    return array


def _derivatives(function: Callable[[np.ndarray], np.ndarray], axis: np.ndarray) -> np.ndarray:
    """First and second derivative of a function that is 1 at zero, by Richardson's method."""
    previous: list[np.ndarray] = []
    best, least_error = np.empty(0), np.inf
    for step in 0.25 / 2.0 ** np.arange(20):
        up, down = function(step * axis), function(-step * axis)
        row = [np.array([(up - down) / (2 * step), (up - 2 + down) / step**2])]
        for order, coarser in enumerate(previous[:3], 1):
            row.append(row[-1] + (row[-1] - coarser) / (4**order - 1))
        if previous:
            change = np.max(np.abs(row[-1] - previous[-1]) / (1 + np.abs(row[-1])))
            # Tiny steps can agree just because rounding hides every difference.
            error = change + np.finfo(float).eps / step**2
            if error < least_error:
                best, least_error = row[-1], error
        if least_error < 1e-9:
            break
        previous = row if np.isfinite(row[0]).all() else []
    if least_error > 1e-5:
        raise InputError(
            "information cannot be differentiated at the estimates. It must be smooth and free "
            "of simulation noise, and the estimates must not lie on a boundary."
        )
    return best
