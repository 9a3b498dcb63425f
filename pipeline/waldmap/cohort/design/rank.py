"""Whether the subjects determine every column's effect."""

import numpy as np

from waldmap.base.prose import counted, listing

# The share of a column's length that the columns before it leave unexplained.
_DEPENDENT = 1e-7
_NEARLY_DEPENDENT = 1e-3


def rank_problems(
    matrix: np.ndarray, columns: list[str], intercept: bool, warnings: list[str]
) -> list[str]:
    """Name each column that adds nothing to those before it, whatever the columns' units."""
    subjects, width = matrix.shape
    if subjects <= width:
        return [
            f"Too few subjects: {counted(subjects, 'subject')} for a design of "
            f"{counted(width, 'column')} ({listing(columns)}). There must be more subjects than "
            "columns: drop terms or add subjects."
        ]
    if not np.isfinite(matrix).all():
        return ["formula: a product of terms overflows. Rescale the columns."]
    scaled = matrix / np.maximum(np.abs(matrix).max(axis=0), np.finfo(float).tiny)
    problems = []
    kept: list[int] = []
    # Centring keeps a covariate far from zero, such as a year, apart from the intercept.
    units = scaled - scaled.mean(axis=0) if intercept else scaled.copy()
    for position in range(intercept, width):
        name, column = columns[position], units[:, position]
        if np.abs(column).max() < 1e-12:
            problems.append(
                f"formula: the column {name} is constant ({matrix[0, position]:g}) over the "
                "included subjects. Take its term out, or merge sparse levels with `recode`."
            )
            continue
        column /= np.linalg.norm(column)
        shares = np.linalg.lstsq(units[:, kept], column, rcond=None)[0]
        rest = np.linalg.norm(column - units[:, kept] @ shares)
        partners = [columns[i] for i, s in zip(kept, shares, strict=True) if abs(s) > 1e-6 + rest]
        if rest >= _DEPENDENT:
            kept.append(position)
            if rest < _NEARLY_DEPENDENT:
                warnings.append(
                    f"formula: {name} is nearly a combination of {listing(partners)}, so their "
                    "separate effects are poorly determined. Centre them, or drop one."
                )
            continue
        raw = np.linalg.lstsq(scaled[:, kept], scaled[:, position], rcond=None)[0]
        if intercept and np.abs(scaled[:, position] - scaled[:, kept] @ raw).max() > _DEPENDENT:
            partners.insert(0, columns[0])
        remedy = "Take one of them out of the formula."
        if name.startswith(("cr(", "cc(")):
            remedy = "Give the spline constraints='center', and drop any linear term beside it."
        problems.append(
            f"formula: the design is rank-deficient: {name} is a linear combination of "
            f"{listing(partners, width)}. {remedy}"
        )
    return problems
