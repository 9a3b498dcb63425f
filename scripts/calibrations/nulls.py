"""Models whose tested term is null: it follows the confounder v, and no lesion besides."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import BSpline

from calibrations.cohorts import Cohort, standardised
from waldmap.inference.problem import Hypothesis

Null = Callable[[Cohort, np.random.Generator], tuple[np.ndarray, Hypothesis]]
SITES = 15

COVARIATES = {
    "normal": lambda v, z, rng: 0.75 * v + z,
    "binary": lambda v, z, rng: 0.75 * v + z > 0,
    "rising spread": lambda v, z, rng: v + np.exp(0.4 * v) * z,
    "falling spread": lambda v, z, rng: v + np.exp(-0.4 * v) * z,
    "skewed": lambda v, z, rng: np.exp(0.6 * v + 0.8 * z),
    "count": lambda v, z, rng: rng.negative_binomial(2, 2 / (2 + np.exp(1.5 + 0.5 * v))),
    "capped": lambda v, z, rng: np.minimum(np.round(28 - 2 * v + 3 * z), 30),
    "half zeros": lambda v, z, rng: np.maximum(0.75 * v + z, 0),
}


def covariate(
    kind: str, cohort: Cohort, rng: np.random.Generator, signal: np.ndarray | float = 0.0
) -> np.ndarray:
    v = cohort.confounder
    return COVARIATES[kind](v, rng.normal(size=len(v)) + signal, rng).astype(float)


def last(cohort: Cohort, *columns: np.ndarray, **options) -> tuple[np.ndarray, Hypothesis]:
    design = np.column_stack([cohort.nuisance, *columns])
    return design, Hypothesis(np.eye(design.shape[1])[-1], **options)


def plain(kind: str) -> Null:
    return lambda cohort, rng: last(cohort, covariate(kind, cohort, rng))


def _sites(cohort: Cohort, rng: np.random.Generator, count: int) -> np.ndarray:
    """Of unequal size. They differ in the size of their lesions, and in where those lie."""
    lesioned = cohort.liability > 0
    side = standardised(np.log1p(lesioned[:, : lesioned.shape[1] // 2].sum(axis=(1, 2, 3))))
    order = np.argsort(cohort.confounder + side + 2 * rng.normal(size=len(side)))
    shares = rng.dirichlet(np.full(count, 2))
    sites = np.repeat(np.arange(count), 1 + rng.multinomial(len(order) - count, shares))
    return sites[np.argsort(order)]


def wide(kind: str) -> Null:
    def draw(cohort: Cohort, rng: np.random.Generator) -> tuple[np.ndarray, Hypothesis]:
        site = _sites(cohort, rng, SITES)
        x = covariate(kind, cohort, rng, 0.5 * rng.normal(size=SITES)[site])
        return last(cohort, np.eye(SITES)[site, 1:], x, blocks=site)  # as a study does unasked

    return draw


def blocks(cohort: Cohort, rng: np.random.Generator) -> tuple[np.ndarray, Hypothesis]:
    """The sites have their own mean and spread, and are not in the model."""
    site, v = _sites(cohort, rng, 5), cohort.confounder
    spread = np.exp(0.4 * rng.normal(size=5)[site] - 0.4 * v)
    return last(cohort, v + 0.5 * site + spread * rng.normal(size=len(v)), blocks=site)


def contrast(cohort: Cohort, rng: np.random.Generator) -> tuple[np.ndarray, Hypothesis]:
    both = (covariate(kind, cohort, rng) for kind in ("falling spread", "normal"))
    design, hypothesis = last(cohort, *both)
    return design, Hypothesis(np.roll(hypothesis.weights, -1) - hypothesis.weights)


def square(cohort: Cohort, rng: np.random.Generator) -> tuple[np.ndarray, Hypothesis]:
    x = covariate("normal", cohort, rng)
    return last(cohort, x, x**2, entangled=True)


def interaction(column: int, confounded: bool) -> Null:
    def draw(cohort: Cohort, rng: np.random.Generator) -> tuple[np.ndarray, Hypothesis]:
        group = covariate("binary", cohort, rng)
        group = group if confounded else rng.permutation(group)
        return last(cohort, group, group * cohort.nuisance[:, column], entangled=True)

    return draw


def together(cohort: Cohort, *columns: np.ndarray, **options) -> tuple[np.ndarray, Hypothesis]:
    """A joint test of the last block of ``columns``."""
    design = np.column_stack([cohort.nuisance, *columns])
    return design, Hypothesis(np.eye(design.shape[1])[-columns[-1].shape[1] :], **options)


def _groups(cohort: Cohort, rng: np.random.Generator) -> np.ndarray:
    """Of 50%, 30% and 20%, cut from a confounded normal variable."""
    x = covariate("normal", cohort, rng)
    return np.eye(3)[np.searchsorted(np.quantile(x, [0.5, 0.8]), x), 1:]


def factor(cohort: Cohort, rng: np.random.Generator) -> tuple[np.ndarray, Hypothesis]:
    return together(cohort, _groups(cohort, rng))


def factor_slopes(cohort: Cohort, rng: np.random.Generator) -> tuple[np.ndarray, Hypothesis]:
    groups = _groups(cohort, rng)
    return together(cohort, groups, groups * cohort.nuisance[:, 1:2], entangled=True)


def spline(kind: str) -> Null:
    def draw(cohort: Cohort, rng: np.random.Generator) -> tuple[np.ndarray, Hypothesis]:
        x = covariate(kind, cohort, rng)
        knots = np.quantile(x, [0, 0, 0, 0, 0.5, 1, 1, 1, 1])
        return together(cohort, BSpline.design_matrix(x, knots, 3).toarray()[:, 1:])

    return draw


TERMS: dict[str, Null] = {
    **{kind: plain(kind) for kind in COVARIATES},
    f"{SITES} sites, falling spread": wide("falling spread"),
    f"{SITES} sites, skewed": wide("skewed"),
    f"{SITES} sites, binary": wide("binary"),
    "blocks": blocks,
    "contrast": contrast,
    "square": square,
    "group × age": interaction(1, confounded=True),
    "random group × volume": interaction(-1, confounded=False),
    "group × volume": interaction(-1, confounded=True),
}
JOINT: dict[str, Null] = {
    "factor": factor,
    "spline": spline("normal"),
    "spline, falling spread": spline("falling spread"),
    "factor × age": factor_slopes,
}
