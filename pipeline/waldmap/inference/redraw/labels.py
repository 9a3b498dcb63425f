"""Deal out a two-valued regressor afresh, so that it stays two-valued."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from waldmap.inference.basis import IN_SPAN, length
from waldmap.inference.redraw.residuals import Regression, apart, dealt


@dataclass(frozen=True, eq=False)
class Labels:
    """Permuted residuals would smear the two groups. Near separation a smeared regressor gives a
    smaller t*, so the null maxima would be too small: a family-wise error of 7% for 5%.
    """

    values: np.ndarray  # in units of the contrast
    block: np.ndarray
    log_odds: np.ndarray  # of the higher value, given the other terms; up to a constant per block

    @classmethod
    def of(
        cls, design: np.ndarray, weight: np.ndarray, nuisance: np.ndarray, block: np.ndarray
    ) -> "Labels | None":
        """None unless the contrast compares two groups that overlap in the other terms."""
        used = np.flatnonzero(weight)
        if any(len(np.unique(design[:, j])) != 2 for j in used):
            return None
        from waldmap.stats.separation import separated_rows  # imports scipy.optimize

        values = design[:, used[0]] / weight[used[0]]
        higher = values == values.max()
        # Where the other terms decide the label, as for a factor's other levels, it stays put.
        block = apart(block, separated_rows(nuisance, higher))
        fit = Regression.on(nuisance, block)
        rest = fit.residuals(higher[:, None].astype(float))[:, 0]
        if length(rest) <= IN_SPAN * np.sqrt(len(rest)):
            return None
        # The linear discriminant's log odds: least squares over its residual variance.
        return cls(values, block, (higher - rest) / (length(rest) ** 2 / fit.freedom))

    def change(self, generator: np.random.Generator) -> np.ndarray:
        """Give each block's higher values to its subjects of highest log odds plus noise."""
        keys = self.log_odds + special.logit(generator.random(len(self.values)))
        return (dealt(self.values, keys, self.block) - self.values)[:, None]
