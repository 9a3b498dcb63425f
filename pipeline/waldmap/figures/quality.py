"""The numbers behind the quality checks."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from waldmap.results.reader import Results, summary_of

OUTLIER_Z = 3.5
RARE = 5  # fewer subjects than this with, or without, a lesion
MOSTLY_OUTSIDE = 0.5
HIGH_VIF = 5

_MAD_TO_SD = 1.4826


def lesion_volumes(results: Results) -> pd.DataFrame:
    """Per subject: ``subject``, ``ml``, ``outside`` (share) and a ``remark`` if unusual."""
    table = results.table("subjects")
    millilitres = table["lesion_mm3"].to_numpy(float) / 1000
    return pd.DataFrame(
        {
            "subject": table[summary_of(results).id_column],
            "ml": millilitres,
            "outside": table["outside_mask_fraction"].astype(float),
            "remark": volume_remarks(millilitres),
        }
    )


def volume_remarks(volumes: NDArray) -> NDArray[np.str_]:
    """Outliers by the median and MAD of log volume, which the outliers themselves cannot move."""
    score = np.zeros(len(volumes))
    lesioned = volumes > 0
    if lesioned.any():
        logs = np.log(volumes[lesioned])
        deviation = logs - np.median(logs)
        # With many equal volumes the MAD is 0, and every other volume would be an outlier.
        sd = max(_MAD_TO_SD * float(np.median(np.abs(deviation))), 0.1)
        score[lesioned] = deviation / sd
    remarks = ["no lesion", "unusually large", "unusually small"]
    return np.select([~lesioned, score > OUTLIER_Z, score < -OUTLIER_Z], remarks, "")


def design_columns(results: Results) -> pd.DataFrame:
    return results.table("design").iloc[:, 1:].astype(float)


def varying(design: pd.DataFrame) -> pd.DataFrame:
    return design.loc[:, design.max() > design.min()]


def variance_inflation(design: pd.DataFrame, variables: Mapping[str, set[str]]) -> pd.Series:
    """Per varying column, 1 / (1 − R²) on those that share none of its ``variables``: a spline's
    or an interaction's columns go together by construction. Without an intercept, R² is about 0."""
    columns = varying(design)
    if columns.shape[1] < design.shape[1]:
        columns = columns - columns.mean()
    matrix, names, found = columns.to_numpy(float), list(columns), []
    triangle = np.linalg.qr(matrix / np.linalg.norm(matrix, axis=0)).R
    for j, name in enumerate(names):
        own = variables.get(name, set())
        others = [i for i, n in enumerate(names) if i != j and not own & variables.get(n, set())]
        found.append(np.linalg.qr(triangle[:, [*others, j]]).R[-1, -1] ** -2)
    return pd.Series(found, names, float)


def leverage(design: pd.DataFrame) -> NDArray:
    """The diagonal of the unweighted hat matrix."""
    return np.square(np.linalg.qr(design.to_numpy())[0]).sum(axis=1)


def rarity(counts: NDArray) -> dict[str, int]:
    """The number of voxels in each band of `Results.minority_count`."""
    bands = {"1": 1, f"2 to {RARE - 1}": 2, f"{RARE} to 9": RARE, "10 or more": 10}
    totals, _ = np.histogram(counts, [*bands.values(), np.inf])
    return dict(zip(bands, totals.tolist(), strict=True))
