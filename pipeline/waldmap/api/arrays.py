"""The fits on plain arrays."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from waldmap.base.engine import Engine
from waldmap.base.errors import InputError, suggest
from waldmap.base.machine import thread_count
from waldmap.base.status import Status
from waldmap.cohort.patterns.distinct import distinct_patterns
from waldmap.config.schema import schema
from waldmap.inference.estimates import estimate
from waldmap.inference.problem import Problem
from waldmap.stats.bits import pack

_MAX_COLUMNS = 64
_CELLS_AT_ONCE = 1 << 22
# The share of a column's length that the columns before it must leave unexplained.
_INDEPENDENT = 1e-7


@dataclass(frozen=True, eq=False)
class ArrayResults:
    """What `fit_arrays` returns.

    Attributes
    ----------
    effect : array (contrasts, voxels)
        The estimate. Like the next three, it is NaN in a voxel that has no value.
    se : array (contrasts, voxels)
        Its standard error.
    t : array (contrasts, voxels)
        The Wald statistic t̃.
    tstar : array (contrasts, voxels)
        The location-adjusted Wald statistic t̃*.
    status : uint8 array (voxels,)
        1 where fitted. Otherwise why not: 0 no lesion, 4 always lesioned, 5 not converged,
        6 separated.
    """

    effect: np.ndarray
    se: np.ndarray
    t: np.ndarray
    tstar: np.ndarray
    status: np.ndarray


def fit_arrays(
    responses: ArrayLike,
    design: ArrayLike,
    *,
    contrasts: ArrayLike | None = None,
    link: str = "probit",
    estimator: str = "mean",
    n_jobs: int = 1,
) -> ArrayResults:
    """Fit a binary GLM to each voxel, and give t̃ and t̃* of Di Caterina & Kosmidis (2019).

    Parameters
    ----------
    responses : array (subjects, voxels)
        0 or 1, as a nilearn masker returns them.
    design : array (subjects, columns)
        Of full rank. No intercept is added: include a column of ones.
    contrasts : array (contrasts, columns), optional
        Weights on the columns. By default, each column in turn.
    link : {"probit", "logit", "cloglog"}
        The link function.
    estimator : {"mean", "jeffreys", "median", "ml"}
        Mean bias reduction, the Jeffreys penalty, median bias reduction or maximum likelihood.
    n_jobs : int
        Threads, or -1 for all cores. The results do not depend on it.

    Returns
    -------
    ArrayResults
        The statistics, with a row per contrast. They are not corrected for multiple testing.

    Examples
    --------
    Of two voxels, the first is lesioned in the older subjects, and the second in nobody:

    >>> age = np.arange(30, 80)
    >>> design = np.column_stack([np.ones(50), age])
    >>> fit = waldmap.fit_arrays(np.column_stack([age > 60, age > 99]), design)
    >>> fit.tstar[1].round(1), fit.status
    (array([2.2, nan]), array([1, 0], dtype=uint8))
    """
    for key, value in (("link", link), ("estimator", estimator)):
        if value not in (choices := schema()["properties"][key]["enum"]):
            raise InputError(f"`{key}` cannot be '{value}'. {suggest(value, choices)}")
    matrix = _design(design)
    weights = np.eye(matrix.shape[1]) if contrasts is None else _weights(contrasts, matrix.shape[1])
    bits, pattern = distinct_patterns(_packed(responses, len(matrix)))

    lesions = np.bitwise_count(bits).sum(axis=1)
    status = np.where(lesions, Status.ALWAYS_LESIONED, Status.NO_LESION).astype(np.uint8)
    varying = (lesions > 0) & (lesions < len(matrix))
    problem = Problem(bits[varying], matrix, link, estimator)
    found = estimate(problem, weights, Engine(thread_count(n_jobs)))
    status[varying] = found.status
    row = np.where(varying, np.cumsum(varying) - 1, len(found.status))[pattern]

    def by_voxel(values: np.ndarray) -> np.ndarray:
        return np.vstack([values, np.full(len(weights), np.nan)]).take(row, axis=0).T

    t = found.effect / found.se
    statistics = found.effect, found.se, t, found.shift + found.scale * t
    effect, se, t, tstar = map(by_voxel, statistics)
    return ArrayResults(effect, se, t, tstar, status[pattern])


def _numbers(values: ArrayLike, name: str) -> np.ndarray:
    try:
        if np.ma.is_masked(values) or np.iscomplexobj(values):
            raise TypeError("some are masked or complex")
        array = np.array(values, np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"`{name}` must hold real numbers only: {error}.") from None
    if not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(array))[0].tolist()
        raise InputError(f"`{name}`{place} is not a finite number. Correct it, or drop that row.")
    return array


def _design(design: ArrayLike) -> np.ndarray:
    matrix = _numbers(design, "design")
    if matrix.ndim != 2 or not 0 < matrix.shape[1] <= min(len(matrix) - 1, _MAX_COLUMNS):
        raise InputError(
            f"`design` has shape {matrix.shape}. Give a row per subject, more rows than columns, "
            f"and at most {_MAX_COLUMNS} columns."
        )
    unexplained = np.abs(np.diag(np.linalg.qr(matrix, mode="r")))
    dependent = np.flatnonzero(unexplained <= _INDEPENDENT * np.linalg.norm(matrix, axis=0))
    if dependent.size:
        raise InputError(
            f"Column {dependent[0]} of `design` (counting from 0) is zero, or a combination of "
            "the columns before it. Remove it."
        )
    return matrix


def _weights(contrasts: ArrayLike, columns: int) -> np.ndarray:
    weights = np.atleast_2d(_numbers(contrasts, "contrasts"))
    if weights.shape[1:] != (columns,) or not weights.size or not weights.any(axis=1).all():
        raise InputError(
            f"`contrasts` has shape {weights.shape}. Give rows of {columns} weights, not all zero."
        )
    return weights


def _packed(responses: ArrayLike, subjects: int) -> np.ndarray:
    """Bits, as an array (words, voxels)."""
    values = np.asarray(responses)
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or len(values) != subjects:
        raise InputError(
            f"`responses` has shape {values.shape}. Give (subjects, voxels), with a row for each "
            f"of the design's {subjects}."
        )
    if values.dtype.kind not in "biuf" or np.ma.is_masked(responses):
        raise InputError("`responses` holds text, objects or masked values. Give 0 or 1.")
    words = np.empty((-(-subjects // 64), values.shape[1]), np.uint64)
    at_once = max(_CELLS_AT_ONCE // subjects, 256)
    for first in range(0, values.shape[1], at_once):
        block = values[:, first : first + at_once]
        lesioned = block if block.dtype == bool else block == 1
        if block.dtype != bool and np.count_nonzero(block != 0) > np.count_nonzero(lesioned):
            row, column = np.argwhere(~lesioned & (block != 0))[0]
            raise InputError(
                f"`responses`[{row}, {first + column}] is {block[row, column]}. Give 0 or 1, "
                "for instance `responses > 0.5`."
            )
        words[:, first : first + at_once] = pack(lesioned.T).T
    return words
