"""Which way to redraw a tested regressor, and the designs that result."""

from functools import cached_property
from typing import Protocol

import numpy as np

from waldmap.inference.basis import IN_SPAN, extension, in_span, split_design
from waldmap.inference.problem import Hypothesis
from waldmap.inference.redraw.labels import Labels
from waldmap.inference.redraw.residuals import Flipped, Permuted, Regression
from waldmap.inference.redraw.swaps import Swapped
from waldmap.inference.seeds import permutation_generator


class Scheme(Protocol):
    def change(self, generator: np.random.Generator) -> np.ndarray:
        """What one draw adds to the tested regressors: an array (subjects, k)."""


class Shuffler:
    """With contrasts C and a draw's change D, the permuted design is X + DC.

    It has the model under Cβ = 0 in common with X, and keeps X's own coefficients, on which
    median bias reduction depends. No change gives X itself.
    """

    def __init__(
        self, design: np.ndarray, hypothesis: Hypothesis, people: np.ndarray | None = None
    ) -> None:
        self.design, self.hypothesis, self.people = np.asarray(design, float), hypothesis, people
        self.tested, self.nuisance = split_design(self.design, hypothesis.rows)
        self.block = _block_numbers(hypothesis.blocks, len(design))
        self._used = np.flatnonzero(hypothesis.rows.any(axis=0))
        self._negligible = IN_SPAN * np.linalg.norm(self.tested, axis=0)

    @cached_property
    def scheme(self) -> Scheme:
        """docs/inference.md gives the reason for each."""
        weights, used = self.hypothesis.rows, self._used
        if self.flips:
            people = np.arange(len(self.design)) if self.people is None else self.people
            return Flipped(self._residuals, people)
        if len(weights) > 1:
            values = self.design[:, used] @ np.linalg.inv(weights[:, used])
            return Swapped.of(values, self.nuisance, self.block)
        values = self.design[:, used[0]] / weights[0, used[0]]
        return self._labels or Permuted.of(values, self.nuisance, self.block)

    @property
    def kind(self) -> str:
        """The name of `scheme`, found without fitting it."""
        if self.flips:
            return "flipped"
        return (
            "swapped" if len(self.hypothesis.rows) > 1 else "labels" if self._labels else "permuted"
        )

    @property
    def flips(self) -> bool:
        """Whether the regressors' values cannot be exchanged."""
        tied = self.hypothesis.entangled or 1 < len(self.hypothesis.rows) < len(self._used)
        return self.people is not None or (tied and self._labels is None)

    @property
    def needs_score(self) -> bool:
        """Refits hold their error rate only for one column, two groups or a whole factor."""
        k, values = len(self.hypothesis.rows), self.design[:, self._used]
        if self.flips:
            return True
        if k > 1:
            return len(np.unique(values, axis=0)) > k + 1
        return len(self._used) > 1 and self._labels is None

    def change(self, seed: int, index: int) -> np.ndarray:
        return self.scheme.change(permutation_generator(seed, index))

    def regressors(self, change: np.ndarray | float = 0) -> np.ndarray | None:
        """Residuals on the other terms, orthogonal and of unit size; None if they lose rank."""
        found = extension(self.tested + change, self.nuisance, self._negligible)
        return found * np.sqrt(len(found)) if found.shape == self.tested.shape else None

    def permuted(self, seed: int, index: int) -> np.ndarray | None:
        """The design of permutation ``index``, or None if it has lost rank."""
        change = self.change(seed, index)
        if self.regressors(change) is None:
            return None
        return self.design + np.einsum("ik,kj->ij", change, self.hypothesis.rows)

    def obstacle(self, label: str) -> str | None:
        """Why permutation cannot test this hypothesis, if it cannot."""
        if not in_span(np.ones(len(self.design)), self.nuisance):
            return (
                f"`inference.permutations` cannot test '{label}': without it the model has no "
                "intercept, so it measures the overall lesion rate, which no permutation changes. "
                "List other terms in `inference.terms`, test a difference between groups in "
                "`contrasts`, or keep the formula's intercept."
            )
        within = extension(self._residuals, self.nuisance[:, :0], self._negligible)
        if within.shape != self.tested.shape:
            return (
                f"`inference.blocks`: {'part of ' * self.hypothesis.joint}'{label}' does not vary "
                "within any block, once the other terms are allowed for, so permuting within "
                "blocks cannot test it. List other terms in `inference.terms`, or name another "
                "column as `inference.blocks`."
            )
        return None

    @cached_property
    def _labels(self) -> Labels | None:
        first, *others = self.hypothesis.rows
        return None if others else Labels.of(self.design, first, self.nuisance, self.block)

    @cached_property
    def _residuals(self) -> np.ndarray:
        return Regression.on(self.nuisance, self.block).residuals(self.tested)


def _block_numbers(blocks: np.ndarray | None, subjects: int) -> np.ndarray:
    """Numbered as they first appear, so that renaming a block changes no permutation."""
    if blocks is None:
        return np.zeros(subjects, np.intp)
    if len(blocks) != subjects:
        raise ValueError(f"{len(blocks)} block labels for {subjects} subjects")
    numbers: dict[object, int] = {}
    return np.array([numbers.setdefault(block, len(numbers)) for block in blocks], np.intp)
