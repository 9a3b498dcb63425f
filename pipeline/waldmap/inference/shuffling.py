"""The permuted designs under which a term is refitted."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from waldmap.inference.basis import IN_SPAN, in_span, length, residual, split_design
from waldmap.inference.seeds import permutation_generator


@dataclass(frozen=True, eq=False)
class Labels:
    """A two-valued regressor, whose values are dealt out afresh so that it stays two-valued.

    Permuted residuals would smear the two groups. Near separation a smeared regressor gives a
    smaller t*, so the null maxima would be too small: a family-wise error of 7% for 5%.
    """

    values: np.ndarray  # in units of the contrast
    block: np.ndarray
    log_odds: np.ndarray  # of the higher value, given the other terms; up to a constant per block

    def deal(self, uniform: np.ndarray) -> np.ndarray:
        """Give each block's higher values to its subjects of highest log odds plus noise."""
        dealt = np.empty(len(self.values))
        ranked = np.lexsort((self.log_odds + special.logit(uniform), self.block))
        dealt[ranked] = self.values[np.lexsort((self.values, self.block))]
        return dealt


class Shuffler:
    """Permutes, within blocks, the part of a contrast's regressor that nothing else explains.

    With e that part and c the contrast, the permuted design is X + (Pe − e)cᵀ. It has the
    model under cᵀβ = 0 in common with X, and keeps X's own coefficients, on which median bias
    reduction depends. The identity gives X itself. For a comparison of two groups, the change
    in the `Labels` takes the place of Pe − e.
    """

    def __init__(self, design: np.ndarray, weight: np.ndarray, blocks: np.ndarray | None) -> None:
        self.design, self.weight = np.asarray(design, float), np.asarray(weight, float)
        self.tested, self.nuisance = split_design(self.design, self.weight)
        self.block = _block_numbers(blocks, len(design))
        self.by_block = np.argsort(self.block, kind="stable")
        self.residual, _ = _unexplained(self.tested, self.nuisance, self.block)

    def order(self, seed: int, index: int) -> np.ndarray:
        """For each subject, the subject whose residual it gets in permutation ``index``."""
        keys = permutation_generator(seed, index).random(len(self.block))
        order = np.empty(len(keys), np.intp)
        order[self.by_block] = np.lexsort((keys, self.block))
        return order

    def permuted(self, seed: int, index: int) -> np.ndarray | None:
        """The design of permutation ``index``, or None if it has lost rank."""
        if self.labels is None:
            change = self.residual[self.order(seed, index)] - self.residual
        else:
            uniform = permutation_generator(seed, index).random(len(self.block))
            change = self.labels.deal(uniform) - self.labels.values
        if length(residual(self.tested + change, self.nuisance)) <= IN_SPAN * length(self.tested):
            return None
        return self.design + np.outer(change, self.weight)

    def obstacle(self, label: str) -> str | None:
        """Why permutation cannot test this contrast, if it cannot."""
        if not in_span(np.ones(len(self.design)), self.nuisance):
            return (
                f"`inference.permutations` cannot test '{label}': without it the model has no "
                "intercept, so it measures the overall lesion rate, which no permutation changes. "
                "List other terms in `inference.terms`, test a difference between groups in "
                "`contrasts`, or keep the formula's intercept."
            )
        if length(self.residual) <= IN_SPAN * length(self.tested):
            return (
                f"`inference.blocks`: '{label}' does not vary within any block, once the other "
                "terms are allowed for, so permuting within blocks cannot test it. List other "
                "terms in `inference.terms`, or name another column as `inference.blocks`."
            )
        return None

    @cached_property
    def labels(self) -> Labels | None:
        """None unless the contrast compares two groups that overlap in the other terms."""
        used = np.flatnonzero(self.weight)
        if any(len(np.unique(self.design[:, j])) != 2 for j in used):
            return None
        from waldmap.stats.separation import separated_rows  # imports scipy.optimize

        values = self.design[:, used[0]] / self.weight[used[0]]
        higher = values == values.max()
        # Where the other terms decide the label, as for a factor's other levels, it stays put.
        alone = len(values) + np.arange(len(values))
        block = np.where(separated_rows(self.nuisance, higher), alone, self.block)
        block = np.unique(block, return_inverse=True)[1]
        rest, rank = _unexplained(higher.astype(float), self.nuisance, block)
        if length(rest) <= IN_SPAN * np.sqrt(len(rest)):
            return None
        # The linear discriminant's log odds: least squares over its residual variance.
        variance = length(rest) ** 2 / (len(rest) - rank)
        return Labels(values, block, (higher - rest) / variance)


def _unexplained(
    column: np.ndarray, nuisance: np.ndarray, block: np.ndarray
) -> tuple[np.ndarray, int]:
    """The residual on the nuisance terms and the blocks, and the rank that those have together."""
    sizes = np.bincount(block)

    def centred(values: np.ndarray) -> np.ndarray:
        return values - (np.bincount(block, values) / sizes)[block]

    basis = np.empty((len(block), 0))
    for other in nuisance.T:
        rest = residual(centred(other), basis)
        if length(rest) > IN_SPAN:
            basis = np.column_stack([basis, rest / length(rest)])
    return residual(centred(column), basis), len(sizes) + basis.shape[1]


def check_blocks(
    design: np.ndarray, weights: np.ndarray, labels: Sequence[str], blocks: np.ndarray | None
) -> list[str]:
    """A problem for each row of ``weights`` that permutation cannot test, blocks or no blocks."""
    obstacles = (
        Shuffler(design, weight, blocks).obstacle(label)
        for weight, label in zip(weights, labels, strict=True)
    )
    return [obstacle for obstacle in obstacles if obstacle]


def _block_numbers(blocks: np.ndarray | None, subjects: int) -> np.ndarray:
    """Numbered as they first appear, so that renaming a block changes no permutation."""
    if blocks is None:
        return np.zeros(subjects, np.intp)
    if len(blocks) != subjects:
        raise ValueError(f"{len(blocks)} block labels for {subjects} subjects")
    numbers: dict[object, int] = {}
    return np.array([numbers.setdefault(block, len(numbers)) for block in blocks], np.intp)
