"""What survives correction. Figures, the report and `waldmap view` all ask here."""

from dataclasses import dataclass

import numpy as np
from joblib import Parallel, delayed
from numpy.typing import NDArray

from waldmap.results.maps import values
from waldmap.results.reader import Results, summary_of

# The first of these that a term has decides its finding. The order is fixed in advance, so that
# having several corrections never gives several chances.
CORRECTIONS = {
    "logpFWE": "voxel-wise family-wise correction",
    "logpFDR": "false discovery rate correction",
    "logpSize": "family-wise correction by cluster size",
    "logpMass": "family-wise correction by cluster mass",
    "logpTFCE": "family-wise correction by TFCE",
}


@dataclass(frozen=True)
class Criterion:
    """A corrected p map, and the level it is read at."""

    stat: str
    alpha: float

    def __str__(self) -> str:
        letter = "q" if self.stat == "logpFDR" else "p"
        return f"{CORRECTIONS[self.stat]} ({letter} ≤ {self.alpha:g})"

    @property
    def cutoff(self) -> float:
        """−log10 alpha, less the rounding of a float32 map: a permutation p can equal alpha."""
        return float(-np.log10(self.alpha) * (1 - 2e-7))

    def passes(self, logp: NDArray) -> NDArray[np.bool_]:
        return logp >= self.cutoff


def criteria(results: Results, term: str) -> list[Criterion]:
    """Every correction that ``term`` has, with the deciding one first."""
    alpha = summary_of(results).config.inference.alpha
    return [Criterion(stat, alpha) for stat in CORRECTIONS if stat in results.statistics(term)]


def read_maps(results: Results, term: str, stats: list[str], n_jobs: int = 1) -> dict[str, NDArray]:
    jobs = (delayed(values)(results.image(term, stat)) for stat in stats)
    return dict(zip(stats, Parallel(n_jobs, prefer="threads")(jobs), strict=True))


def tested_terms(results: Results) -> list[str]:
    """The terms and contrasts, without the intercept."""
    return [term for term, about in summary_of(results).terms.items() if about.kind != "intercept"]


def term_name(results: Results, term: str) -> str:
    about = summary_of(results).terms[term]
    return f"{term}: {about.name}" if about.kind == "contrast" else str(about.name)
