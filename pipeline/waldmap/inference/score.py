"""The score statistic s*, which needs the null model's fit alone."""

from dataclasses import dataclass, replace

import numpy as np

from waldmap.inference.conditional.split import Split
from waldmap.inference.problem import Hypothesis, Problem
from waldmap.inference.pvalues import critical_value
from waldmap.stats.basis import orthonormal, own_columns, split_design
from waldmap.stats.fit import fit_coefficients
from waldmap.stats.prepared import Model, prepare
from waldmap.stats.score_statistic import score_statistics

_EVIDENT = 0.001


@dataclass(frozen=True, eq=False)
class ScoreTest:
    null: Model
    observed: np.ndarray  # the data's regressors, of which the last k are tested
    k: int
    people: np.ndarray | None
    whole: "ScoreTest | None" = None  # with L in the null model, if there is an L

    @classmethod
    def of(
        cls, problem: Problem, hypothesis: Hypothesis, split: Split | None = None
    ) -> "ScoreTest":
        """Without a variable to draw, the null model is all that the hypothesis allows."""
        tested, others = split_design(problem.design, hypothesis.rows)
        whole = cls._on(problem, others, orthonormal(tested)[0], len(hypothesis.rows))
        if split is None and hypothesis.variable is not None:
            split = Split.of(problem.design, hypothesis)
        if split is None or not split.adjusts:
            return whole
        return replace(cls._on(problem, split.fixed, split.changing, split.k), whole=whole)

    @classmethod
    def _on(cls, problem: Problem, others: np.ndarray, tested: np.ndarray, k: int) -> "ScoreTest":
        """The null model has mean bias reduction, which is finite and ignores the coding."""
        null = prepare(own_columns(others, problem.design), others[:0], problem.link, "mean")
        return cls(null, tested * np.sqrt(len(tested)), k, problem.people)

    def fit(self, bits: np.ndarray) -> np.ndarray:
        return fit_coefficients(bits, self.null)

    def drawn(self, bits: np.ndarray, fits: np.ndarray, regressors: np.ndarray) -> np.ndarray:
        """A row per draw of the ``regressors``."""
        return score_statistics(bits, self.null, fits, regressors, self.k, self.people)

    def statistics(self, bits: np.ndarray, fits: np.ndarray | None = None) -> np.ndarray:
        """Those of the data. The adjustment for L is linear, and misses part of a real effect of L.
        Fitting L does not, but in a small cohort it gives larger values than the draws can. So the
        smaller of the two counts, unless L's effect is beyond doubt."""
        fits = self.fit(bits) if fits is None else fits
        found, others = self.drawn(bits, fits, self.observed[None])[0], self.observed[:, : -self.k]
        if self.whole is None:
            return found
        # A robust variance can hide an effect that a few people carry, so scans count too.
        units = [None] if self.people is None else [self.people, None]
        tests = (replace(self, k=others.shape[1], people=unit) for unit in units)
        own = np.abs([test.drawn(bits, fits, others[None])[0] for test in tests]).max(axis=0)
        fitted = self.whole.statistics(bits)
        smaller = found.clip(fitted.clip(max=0), fitted.clip(min=0))
        return np.where(own > critical_value(_EVIDENT, others.shape[1]), fitted, smaller)
