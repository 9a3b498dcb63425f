"""Fit a hypothesis's null model to every pattern, in blocks under the engine."""

from dataclasses import dataclass

import numpy as np

from waldmap.base.engine import Engine
from waldmap.inference.batches import FEWEST_FITS, joined, seconds_per_fit, split
from waldmap.inference.problem import Hypothesis, Problem
from waldmap.inference.score import ScoreTest


@dataclass(frozen=True, eq=False)
class NullFit:
    """Arrays with a row per pattern, NaN where the fit failed."""

    coefficients: np.ndarray  # from which each permutation's s* follows
    score: np.ndarray  # the data's s*


def fit_null(problem: Problem, hypothesis: Hypothesis, engine: Engine) -> NullFit:
    """A pattern's results do not depend on the other patterns."""
    test, bits = ScoreTest.of(problem, hypothesis), np.asarray(problem.bits)
    if not len(bits):
        return _fit_block(bits, test)
    parts = split(len(bits), seconds_per_fit(test.null), engine.threads, FEWEST_FITS)
    blocks = [bits[part] for part in parts]
    return joined(engine.map(_fit_block, blocks, test, "Fitting the null model"))


def _fit_block(bits: np.ndarray, test: ScoreTest) -> NullFit:
    coefficients = test.fit(bits)
    return NullFit(coefficients, test.statistics(bits, coefficients))
