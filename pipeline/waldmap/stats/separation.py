"""Whether maximum likelihood estimates are infinite, decided by linear programming.

They are infinite exactly if some direction of the coefficients raises η only in rows with
nothing but successes, lowers it only in rows with none, and moves it somewhere (Albert &
Anderson 1984). No fit is needed, and the link does not matter.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, LinearConstraint, milp


def is_separated(design: ArrayLike, successes: ArrayLike, totals: ArrayLike = 1) -> bool:
    """Tell whether binomial data are completely or quasi-completely separated.

    Parameters
    ----------
    design : array of shape (n, p)
        The units of its columns do not matter. Groups that overlap by less than about
        1e-7 of a covariate's range count as separated.
    successes : array of shape (n,)
    totals : int or array of shape (n,)
        Positive numbers of trials; ``np.inf`` for Poisson counts with the log link.
    """
    return bool(_pushed(_basis(design), _signs(successes, totals)).any())


def separated_rows(design: ArrayLike, successes: ArrayLike, totals: ArrayLike = 1) -> np.ndarray:
    """Mark the rows that the maximum likelihood fit predicts perfectly, with infinite η.

    Unlike a separating direction, this set is unique. Arguments as for `is_separated`.
    """
    basis, signs = _basis(design), _signs(successes, totals)
    separated = np.zeros(len(signs), dtype=bool)
    while not separated.all():
        pushed = _pushed(basis[~separated], signs[~separated])
        if not pushed.any():
            break
        # A large multiple of this direction outweighs whatever a later one does to these rows.
        separated[~separated] = pushed
    return separated


def _signs(successes: ArrayLike, totals: ArrayLike) -> np.ndarray:
    counts = np.asarray(successes, dtype=float)
    return (counts == np.asarray(totals)).astype(float) - (counts == 0)


def _basis(design: ArrayLike) -> np.ndarray:
    """Orthogonal columns of size about 1 with the same span: HiGHS's tolerances are absolute."""
    matrix = np.asarray(design, dtype=float)
    constant = np.ptp(matrix, axis=0) == 0
    if matrix[0, constant].any():
        # Centring first keeps ties exact in a covariate far from zero, such as a date.
        matrix = matrix - np.where(constant, 0, np.median(matrix, axis=0))
    lengths = np.linalg.norm(matrix, axis=0)
    left, singular, _ = np.linalg.svd(matrix / np.where(lengths, lengths, 1), full_matrices=False)
    return left[:, singular > max(matrix.shape) * np.finfo(float).eps] * np.sqrt(len(matrix))


def _pushed(basis: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """The rows that one separating direction clearly moves; none if there is no direction."""
    nothing = np.zeros(len(signs), dtype=bool)
    if not signs.any() or not basis.size:
        return nothing
    signed = basis * np.where(signs, signs, 1)[:, None]
    # With every move held within [0, 1], the best total is either 0 or at least 1.
    moves = LinearConstraint(signed, 0, np.abs(signs))
    for presolve in (False, True):
        best = milp(
            -np.abs(signs) @ signed,
            constraints=moves,
            bounds=Bounds(-np.inf, np.inf),
            options={"presolve": presolve},
        )
        if best.success:
            return signed @ best.x > 1e-3 if -best.fun > 0.5 else nothing
    raise RuntimeError(f"The linear program that detects separation failed: {best.message}")
