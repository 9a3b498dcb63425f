"""The score statistic s*, which needs the null model's fit alone."""

from dataclasses import dataclass

import numpy as np

from waldmap.inference.problem import Problem
from waldmap.inference.redraw.shuffler import Shuffler
from waldmap.inference.wald import score_inflation
from waldmap.stats.fit import roots
from waldmap.stats.prepared import Model, prepare
from waldmap.stats.score_statistic import score_statistics
from waldmap.stats.variances import score_variances

# Subjects whose other terms agree to this many digits share a row, as in the design they do.
_DIGITS = 11


@dataclass(frozen=True, eq=False)
class NullFits:
    """Arrays with a row per pattern."""

    estimates: np.ndarray
    units: np.ndarray  # what s* is divided by, as observed and as drawn: 1 without repeated scans


@dataclass(frozen=True, eq=False)
class ScoreTest:
    null: Model
    observed: np.ndarray  # the tested regressors, as `Shuffler.regressors` gives them
    people: np.ndarray | None

    @classmethod
    def of(cls, problem: Problem, shuffler: Shuffler) -> "ScoreTest":
        """The null model has mean bias reduction, which is finite and ignores the coding."""
        nuisance, observed = shuffler.nuisance, shuffler.regressors()
        assert observed is not None, "the design has full rank"
        null = prepare(nuisance.round(_DIGITS) + 0, nuisance[:0], problem.link, "mean")
        return cls(null, observed, problem.people)

    def fit(self, bits: np.ndarray) -> NullFits:
        estimates, units = roots(bits, self.null), np.ones((len(bits), 2), np.float32)
        if self.people is not None:
            units[:] = self._inflation(bits, estimates)
        return NullFits(estimates, units)

    def statistics(
        self, bits: np.ndarray, fits: NullFits, regressors: np.ndarray | None = None
    ) -> np.ndarray:
        """A row per draw of the ``regressors``; by default one, for those observed."""
        drawn = self.observed[None] if regressors is None else regressors
        found = score_statistics(bits, self.null, fits.estimates, drawn)
        found /= fits.units[:, int(regressors is not None)]
        return found

    def _inflation(self, bits: np.ndarray, estimates: np.ndarray) -> np.ndarray:
        """The score's standard error over that of independent scans: as observed, and as drawn."""
        k, others = self.observed.shape[1], self.null.rows[self.null.row_of_subject]
        columns = np.hstack([self.observed, others])
        found = score_variances(bits, self.null, estimates, self.people, columns)
        return np.column_stack(score_inflation(found, k))
