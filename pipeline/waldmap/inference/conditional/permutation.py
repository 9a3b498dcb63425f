"""The designs of a hypothesis's permutations, by the rule of docs/methods/inference.md."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from waldmap.inference.conditional.labels import Labels
from waldmap.inference.conditional.regression import Regression, apart, normal_scores
from waldmap.inference.conditional.residuals import Permuted
from waldmap.inference.conditional.split import Split, rebuilt
from waldmap.inference.conditional.swaps import Swapped
from waldmap.inference.problem import Hypothesis
from waldmap.inference.seeds import permutation_generator
from waldmap.stats.basis import IN_SPAN, extension, orthonormal

_ATTEMPTS = 200  # at a draw of full rank


class Draw(NamedTuple):
    design: np.ndarray
    regressors: np.ndarray  # as `Split.regressors` gives them


class ConditionalPermutation:
    def __init__(
        self, design: np.ndarray, hypothesis: Hypothesis, people: np.ndarray | None = None
    ) -> None:
        self.hypothesis, self.split = hypothesis, Split.of(np.asarray(design, float), hypothesis)
        self.people = np.arange(len(design)) if people is None else people
        self.block = block_numbers(hypothesis.blocks, len(design))
        self._first = np.unique(self.people, return_index=True)[1]  # each person's first scan
        variable, self._repeated = self.split.variable, people is not None
        self._flips = not np.array_equal(variable.values[self._first][self.people], variable.values)
        # Whether the variable is one column of the design, which can then take new values.
        self._plain = len(variable.columns) == 1 and variable.rebuild is None

    @property
    def scheme(self) -> str:
        """Its name in summary.json."""
        return "flipped" if self._flips else type(self.law).__name__.lower()

    @property
    def needs_score(self) -> bool:
        """Refits hold their error rate only for one column, or for levels of one factor."""
        split = self.split
        alone = split.variable.rebuild is None and not split.adjusts
        return self._repeated or not (self._plain or (alone and split.variable.factors == (True,)))

    def draws(self, seed: int, indices: Sequence[int]) -> list[Draw | None]:
        """None for a draw that ties with the data. One that loses rank is drawn again."""
        pending = {index: permutation_generator(seed, index) for index in indices}
        found: dict[int, Draw | None] = dict.fromkeys(indices)
        for _ in range(_ATTEMPTS):
            if not pending:
                break
            for index, design in zip([*pending], self._designs([*pending.values()]), strict=True):
                if (regressors := self.split.regressors(design)) is not None:
                    tie = self.split.ties(regressors, self.hypothesis.side)
                    found[index] = None if tie else Draw(design, regressors)
                    del pending[index]
        return list(found.values())

    def _designs(self, generators: list[np.random.Generator]) -> np.ndarray:
        design, variable = self.split.design, self.split.variable
        if self._flips:
            flips = np.array([each.random(len(self._first)) < 0.5 for each in generators])
            if not self.hypothesis.side:
                flips[flips.all(axis=1)] = False  # the data's mirror image ties with it
            return design - 2 * self._deviations * flips[:, self.people, None]
        law = self.law
        if self._plain and isinstance(law, Permuted) and not law.keeps_values:
            designs = np.tile(design, (len(generators), 1, 1))
            designs[:, :, variable.columns[0]] = [law.drawn(g)[self.people] for g in generators]
            return designs
        sources = self._first[np.array([law.sources(each) for each in generators])]
        return rebuilt(design, variable, sources[:, self.people])

    @cached_property
    def law(self) -> Permuted | Labels | Swapped:
        """Of each person's value, given the mean of Z over their scans."""
        variable, compared = self.split.variable, self.split.compared[self._first]
        values, block = variable.values[self._first], apart(self.block[self._first], ~compared)
        given = self.split.fixed
        if not self._plain:  # a basis that depends on the span alone, and so on no coding
            probes = np.random.default_rng(0).normal(size=given.shape)
            given = np.einsum("ij,jk->ik", given, orthonormal(np.einsum("ij,ik", given, probes))[0])
        if self._repeated:
            sums = np.transpose([np.bincount(self.people, column) for column in given.T])
            given = extension(sums / np.bincount(self.people)[:, None], sums[:, :0], IN_SPAN)
        x, levels = values[:, 0], np.unique(values[compared, 0])
        if values.shape[1] == 1 and (len(levels) == 2 or not variable.factors[0]):
            labels = Labels.of(x == levels[1], given, block) if len(levels) == 2 else None
            return labels or Permuted.of(x, given, block)
        features = [_features(*each) for each in zip(values.T, variable.factors, strict=True)]
        return Swapped.of(np.hstack(features), given, block)

    @cached_property
    def _deviations(self) -> np.ndarray:
        """The design less its expectation given Z, for a variable that changes within people.

        A column is a function of the variable times one of the others. The first is taken as
        linear in Z, so the expectation lies among Z's products with the second.
        """
        split, scans = self.split, len(self.people)
        constants = np.hstack([*split.constants[:, :, split.variable.columns]])
        others = extension(constants, constants[:, :0], IN_SPAN * np.linalg.norm(constants, axis=0))
        products = np.einsum("ib,iz->ibz", others * np.sqrt(scans), split.fixed).reshape(scans, -1)
        fit = Regression.on(np.hstack([split.fixed, products]), self.block)
        in_design = np.einsum("ik,ij->kj", split.changing, split.design)
        return np.einsum("ik,kj->ij", fit.residuals(split.changing), in_design)


def _features(values: np.ndarray, factor: bool) -> np.ndarray:
    """What of a variable may depend on the others: its level, or its size and its variance."""
    if factor:
        return (values[:, None] == np.unique(values)).astype(float)
    return normal_scores(values)[:, None] ** [1, 2]


def block_numbers(blocks: np.ndarray | None, subjects: int) -> np.ndarray:
    """Numbered as they first appear, so that renaming a block changes no permutation."""
    if blocks is None:
        return np.zeros(subjects, np.intp)
    numbers: dict[object, int] = {}
    return np.array([numbers.setdefault(block, len(numbers)) for block in blocks], np.intp)
