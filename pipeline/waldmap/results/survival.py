"""What survives correction. Figures, the report and `waldmap view` all ask here."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from waldmap.config.corrections import MAP_OF, logp_cutoff
from waldmap.results.maps import values
from waldmap.results.reader import Results, label_of, summary_of
from waldmap.results.summary import Term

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
    scored: bool = False  # whether it rests on the score statistic

    def __str__(self) -> str:
        letter = "q" if self.stat == "logpFDR" else "p"
        basis = " of the score s*" * self.scored
        return f"{CORRECTIONS[self.stat]}{basis} ({letter} ≤ {self.alpha:g})"

    @property
    def cutoff(self) -> float:
        return logp_cutoff(self.alpha)

    def passes(self, logp: NDArray) -> NDArray[np.bool_]:
        return logp >= self.cutoff


def criteria(results: Results, term: str) -> list[Criterion]:
    """Every correction that ``term`` has, with the deciding one first.

    The settings name that in advance, so that having several never gives several chances.
    """
    summary = summary_of(results)
    inference, about = summary.config.inference, summary.terms[label_of(results, term)]
    return [
        Criterion(stat, inference.alpha, about.ranked_by == "score" and stat != "logpFDR")
        for stat in dict.fromkeys([MAP_OF[inference.corrections[0]], "logpFDR", *CORRECTIONS])
        if stat in about.statistics
    ]


def read_maps(results: Results, term: str, stats: list[str], n_jobs: int = 1) -> dict[str, NDArray]:
    with ThreadPoolExecutor(n_jobs) as pool:
        volumes = pool.map(lambda stat: values(results.image(term, stat)), stats)
    return dict(zip(stats, volumes, strict=True))


def tested_terms(results: Results) -> list[str]:
    """The terms, contrasts and joint tests, without the intercept."""
    return [term for term, about in summary_of(results).terms.items() if about.kind != "intercept"]


def term_name(results: Results, term: str) -> str:
    about = summary_of(results).terms[term]
    return f"{term}: {about.name}" if about.kind in ("contrast", "joint") else str(about.name)


def on_own_scale(about: Term, z: float) -> float:
    """A threshold on |t*| as it is; for a joint test, the χ² with the same p-value."""
    if about.kind != "joint":
        return z
    from scipy import special

    return float(special.chdtri(len(about.hypotheses), max(2 * special.ndtr(-z), 1e-300)))
