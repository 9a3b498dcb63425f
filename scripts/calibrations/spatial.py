"""The simulation on which BLESS and BSGLMM were published (Menacher et al.), run with waldmap."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import ndimage

from calibrations.cohorts import Row, analyse, values
from calibrations.error import ALPHA, percentages
from waldmap.config.corrections import logp_cutoff

SETTINGS = ((500, 1), (500, 2), (500, 3), (1000, 1), (1000, 3))  # subjects, and λ
_SIDE, _MARGIN = 25, 2  # of a quadrant, and what of it is not scored
_CORNERS = ((0, 0), (0, _SIDE), (_SIDE, _SIDE), (_SIDE, 0))  # clockwise from the upper left
_MAPS = ("logpFDR", "logpMass", "logpTFCE")


def lesions(table: pd.DataFrame, rate: float, rng: np.random.Generator) -> np.ndarray:
    """In each quadrant, a Poisson number of squares of side 1, 3 or 5."""
    women, second = 1 + 3 * table["female"].to_numpy(), 1 + 3 * table["group"].to_numpy()
    centres = np.zeros((3, len(table), 2 * _SIDE, 2 * _SIDE), bool)
    for (top, left), m in zip(_CORNERS, (1, women, women, second), strict=True):
        subject = np.repeat(table.index, rng.poisson(rate * m, len(table)))
        row, column = rng.integers(_SIDE, size=(2, len(subject)))
        centres[rng.integers(3, size=len(subject)), subject, top + row, left + column] = True
    sides = zip(centres, (1, 3, 5), strict=True)
    return np.any([ndimage.maximum_filter(c, (1, s, s), mode="constant") for c, s in sides], 0)


def spatial_study(data_sets: int) -> Iterator[Row]:
    """True and false positive rates for sex."""
    yield ["subjects, λ", "FDR", "s* with mass", "s* with TFCE"]
    inner = slice(_MARGIN, -_MARGIN)
    for subjects, rate in SETTINGS:
        cell, found = np.arange(subjects) % 4, []
        table = pd.DataFrame({"female": cell % 2, "group": cell // 2})
        for i in range(data_sets):
            drawn = lesions(table, rate, np.random.default_rng([subjects, rate, i]))[..., None]
            inference = {"terms": ["female"], "permutations": 199, "statistic": "score", "seed": i}
            results = analyse(drawn, table, "female + group", inference)
            passed = np.array([values(results, "female", m) >= logp_cutoff(ALPHA) for m in _MAPS])
            scored = passed.reshape(-1, 2, _SIDE, 2, _SIDE)[:, :, inner, :, inner]
            found.append(scored.mean(axis=(1, 2, 4))[:, ::-1])  # the right half, then the left
        yield [f"{subjects:,}, {rate}", *map(percentages, np.swapaxes(found, 0, 1))]
