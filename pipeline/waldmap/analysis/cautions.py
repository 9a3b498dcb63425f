"""Where a term's p-values cannot be taken at face value, in sentences for its reader."""

import numpy as np

from waldmap.analysis.study import Study
from waldmap.base.prose import listed
from waldmap.inference import uncorrected
from waldmap.results.summary import ErrorRate, Term

# Of the tested regressors: from here on, simulations found uncorrected p far too small.
_HIGH_KURTOSIS, _HIGH_FOR_LEVELS = 15, 40
_DISTRUST = "its uncorrected and FDR p-values (logp, logpFDR)"


def error_rates(rates: np.ndarray) -> tuple[ErrorRate, ...]:
    """A row per band of lesion counts and level, from `NullMaxima.uncorrected`."""
    if (found := uncorrected.error_rates(rates)) is None:
        return ()
    ends = [*(f" to {start - 1}" for start in uncorrected.BANDS[1:]), " or more"]
    return tuple(
        ErrorRate(f"{start}{end}", level, round(float(rate), 5), bool(too_high))
        for start, end, *band in zip(uncorrected.BANDS, ends, *found, strict=True)
        for level, rate, too_high in zip(uncorrected.LEVELS, *band, strict=True)
        if not np.isnan(rate)
    )


def cautions(term: Term, study: Study, alpha: float) -> tuple[str, ...]:
    found = []
    if failing := [row for row in term.uncorrected_error if row.too_high]:
        worst = max(failing, key=lambda row: row.rate)
        found.append(
            f"Do not trust {_DISTRUST}. With no true effect, this study's design gives "
            f"p ≤ {worst.level:g} in {worst.rate:.1%} of the voxels that have "
            f"{worst.lesions} lesions. Use its family-wise p-values."
        )
    elif not term.uncorrected_error and (cause := _risk(term, study)):
        found.append(
            f"{cause}, so {_DISTRUST} may be far too small. Set `inference.permutations: 1000` "
            "with this term among `inference.terms`: that checks them, and gives family-wise "
            "p-values."
        )
    if term.ties and term.smallest_p:
        hopeless = ", and nothing could have survived" * (term.smallest_p > alpha)
        found.append(
            f"Few arrangements of {listed([*term.drawn])} exist, given the other terms and any "
            f"blocks: {term.ties:,} of the {term.permutations:,} permutations were the data over "
            f"again. So no family-wise p can be below {term.smallest_p:.2g}{hopeless}."
        )
    return tuple(found)


def _risk(term: Term, study: Study) -> str | None:
    """What in the design makes the Wald statistic unreliable, if anything does."""
    if term.kind == "intercept":
        return None
    design, rows = study.model.matrix, np.array(term.rows)
    made_from = [column.variables for column in study.terms.values()][: design.shape[1]]
    for name in term.variables:
        own = design[:, [variables == (name,) for variables in made_from]]
        if 1 < own.shape[1] < len(np.unique(own, axis=0)) - 1:
            return f"It tests a curve in {name}, whose ends few lesions may hold in place"
    levels = all(len(np.unique(column)) <= 3 for column in design.T[rows.any(axis=0)])
    if uncorrected.kurtosis(design, rows) > (_HIGH_FOR_LEVELS if levels else _HIGH_KURTOSIS):
        return "A few subjects have high leverage on it, as in a long tail or a rare level"
    return None
