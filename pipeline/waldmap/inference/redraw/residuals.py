"""Keep what the other terms explain of a regressor, and redraw the rest."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from waldmap.inference.basis import IN_SPAN, extension, length, residual

# The prior variance of log σ² over the subjects. It keeps the fit of σ finite in small groups.
SPREAD_PRIOR = 4.0
_ITERATIONS = 50
_LUMP = 0.1  # the share of the subjects who have one value
_SKEWED = 2.0  # standard errors of a normal sample's skewness


@dataclass(frozen=True, eq=False)
class Regression:
    """Weighted least squares on the nuisance terms and the blocks, which may be thousands."""

    block: np.ndarray
    root_weights: np.ndarray
    basis: np.ndarray  # orthonormal, for the weighted nuisance terms within blocks

    @classmethod
    def on(
        cls, nuisance: np.ndarray, block: np.ndarray, spread: np.ndarray | float = 1
    ) -> "Regression":
        blocks_alone = cls(block, np.ones(len(block)) / spread, nuisance[:, :0])
        within = blocks_alone.residuals(nuisance) * blocks_alone.root_weights[:, None]
        return cls(block, blocks_alone.root_weights, extension(within, nuisance[:, :0], IN_SPAN))

    @property
    def freedom(self) -> int:
        return int(len(self.block) - self.block.max() - 1 - self.basis.shape[1])

    @property
    def leverage(self) -> np.ndarray:
        return self._shares() + np.square(self.basis).sum(axis=1)

    def residuals(self, columns: np.ndarray) -> np.ndarray:
        found = np.empty(columns.shape)
        for j, column in enumerate(columns.T):
            centred = column - np.bincount(self.block, self._shares() * column)[self.block]
            found[:, j] = residual(centred * self.root_weights, self.basis) / self.root_weights
        return found

    def _shares(self) -> np.ndarray:
        weights = np.square(self.root_weights)
        return weights / np.bincount(self.block, weights)[self.block]


@dataclass(frozen=True, eq=False)
class Permuted:
    """Residuals e, exchanged in units of their spread σ: x − e + σ · P(e/σ).

    The statistics of rarely lesioned voxels depend on a regressor's shape. So one that is skewed
    or lumpy keeps its own values, which are dealt out in the order of that sum.
    """

    values: np.ndarray  # in units of the contrast
    block: np.ndarray
    fitted: np.ndarray  # x − e
    spread: np.ndarray
    standardised: np.ndarray  # e/σ
    basis: np.ndarray  # orthonormal, of the terms that log σ² is linear in
    deals: bool = True

    @classmethod
    def of(cls, values: np.ndarray, nuisance: np.ndarray, block: np.ndarray) -> "Permuted":
        """x is the values; or their normal scores, if that mends clearly skewed residuals."""
        # A subject whom the other terms fit exactly has no residual to give.
        block = apart(block, Regression.on(nuisance, block).leverage > 1 - IN_SPAN)
        plain, subjects = Regression.on(nuisance, block), len(values)

        def on_scale(x: np.ndarray) -> "Permuted":
            first = _spread(plain.residuals(x[:, None])[:, 0], plain.leverage, plain)
            fit = Regression.on(nuisance, block, first)
            residuals = fit.residuals(x[:, None])[:, 0]
            spread = _spread(residuals, fit.leverage, plain)
            return cls(values, block, x - residuals, spread, residuals / spread, plain.basis)

        _, position, ties = np.unique(values, return_inverse=True, return_counts=True)
        raw = on_scale(values)
        if raw.skewness < _SKEWED * np.sqrt(6 / subjects):
            return replace(raw, deals=ties.max() > max(1, _LUMP * subjects))
        scores = special.ndtri((np.cumsum(ties) - (ties - 1) / 2)[position] / (subjects + 1))
        if length(plain.residuals(scores[:, None])) <= IN_SPAN * length(scores):
            return raw
        return min(raw, on_scale(scores), key=lambda scheme: round(scheme.skewness, 6))

    @property
    def skewness(self) -> float:
        centred = self.standardised - self.standardised.mean()
        return abs(float(np.mean((centred / centred.std()) ** 3)))

    def order(self, generator: np.random.Generator) -> np.ndarray:
        """For each subject, the subject whose residual it gets."""
        return dealt(np.arange(len(self.block)), generator.random(len(self.block)), self.block)

    def change(self, generator: np.random.Generator) -> np.ndarray:
        order = self.order(generator)
        # σ is an estimate, so each draw has its own: the slopes of log σ² have a variance of 2.
        error = generator.normal(0, np.sqrt(2), self.basis.shape[1])
        spread = self.spread * np.exp(np.einsum("ij,j->i", self.basis, error) / 2)
        drawn = self.fitted + spread * self.standardised[order]
        return ((dealt(self.values, drawn, self.block) if self.deals else drawn) - self.values)[
            :, None
        ]


@dataclass(frozen=True, eq=False)
class Flipped:
    """Each person's residuals keep their size, and change their sign together or not at all."""

    residuals: np.ndarray
    people: np.ndarray

    def change(self, generator: np.random.Generator) -> np.ndarray:
        flips = generator.random(self.people.max() + 1) < 0.5
        return -2 * self.residuals * flips[self.people, None]


def dealt(values: np.ndarray, keys: np.ndarray, block: np.ndarray) -> np.ndarray:
    """Each block's values, given to its subjects in the order of their keys."""
    found = np.empty_like(values)
    found[np.lexsort((keys, block))] = values[np.lexsort((values, block))]
    return found


def apart(block: np.ndarray, alone: np.ndarray) -> np.ndarray:
    """The blocks, with each subject who is ``alone`` in a block of their own."""
    own = len(block) + np.arange(len(block))
    return np.unique(np.where(alone, own, block), return_inverse=True)[1]


def _spread(residuals: np.ndarray, leverage: np.ndarray, on: Regression) -> np.ndarray:
    """σ, up to a factor per block: a gamma GLM with a log link for e²/(1 − h), with a ridge."""
    squares = np.square(residuals) / np.maximum(1 - leverage, IN_SPAN)
    squares += IN_SPAN * squares.mean()  # so that rounding errors do not pass for a spread
    subjects, terms = on.basis.shape
    ridge, sizes = 2 * terms / (subjects * SPREAD_PRIOR), np.bincount(on.block)

    slopes = np.zeros(terms)
    for _ in range(_ITERATIONS if terms else 0):
        ratios = squares * np.exp(-np.einsum("ij,j->i", on.basis, slopes))
        ratios /= (np.bincount(on.block, ratios) / sizes)[on.block]
        curvature = np.einsum("ij,ik->jk", on.basis * ratios[:, None], on.basis)
        gradient = np.einsum("ij,i->j", on.basis, ratios) - ridge * slopes
        step = np.linalg.solve(curvature + ridge * np.eye(terms), gradient)
        step /= max(1, np.abs(np.einsum("ij,j->i", on.basis, step)).max())
        slopes += step
        if np.abs(step).max() < 1e-9:
            break
    return np.exp(np.einsum("ij,j->i", on.basis, slopes) / 2)
