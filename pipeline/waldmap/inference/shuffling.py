"""Permutation of regressor residuals: the designs under which a term is refitted."""

from collections.abc import Sequence

import numpy as np

from waldmap.inference.basis import IN_SPAN, in_span, length, residual, split_design
from waldmap.inference.seeds import permutation_generator


class Shuffler:
    """Permutes, within blocks, the part of a contrast's regressor that nothing else explains.

    With e that part and c the contrast, the permuted design is X + (Pe − e)cᵀ. It has the
    model under cᵀβ = 0 in common with X, and keeps X's own coefficients, on which median bias
    reduction depends. The identity gives X itself.
    """

    def __init__(self, design: np.ndarray, weight: np.ndarray, blocks: np.ndarray | None) -> None:
        self.design, self.weight = np.asarray(design, float), np.asarray(weight, float)
        self.tested, self.nuisance = split_design(self.design, self.weight)
        self.block = _block_numbers(blocks, len(design))
        self.by_block = np.argsort(self.block, kind="stable")
        self.residual = self._unexplained()

    def order(self, seed: int, index: int) -> np.ndarray:
        """For each subject, the subject whose residual it gets in permutation ``index``."""
        keys = permutation_generator(seed, index).random(len(self.block))
        order = np.empty(len(keys), np.intp)
        order[self.by_block] = np.lexsort((keys, self.block))
        return order

    def permuted(self, seed: int, index: int) -> np.ndarray | None:
        """The design of permutation ``index``, or None if it has lost rank."""
        change = self.residual[self.order(seed, index)] - self.residual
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

    def _unexplained(self) -> np.ndarray:
        """The residual on the nuisance terms and the blocks, which need not be in the model."""
        basis = np.empty((len(self.block), 0))
        for column in self.nuisance.T:
            rest = residual(self._centred(column), basis)
            if length(rest) > IN_SPAN:
                basis = np.column_stack([basis, rest / length(rest)])
        return residual(self._centred(self.tested), basis)

    def _centred(self, column: np.ndarray) -> np.ndarray:
        return column - (np.bincount(self.block, column) / np.bincount(self.block))[self.block]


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
