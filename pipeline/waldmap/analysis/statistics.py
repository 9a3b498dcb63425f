"""From the estimates and permutations of a study to what it says of each label."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from waldmap.analysis.cautions import cautions, error_rates
from waldmap.analysis.study import Study
from waldmap.config.corrections import logp_cutoff
from waldmap.config.settings import Inference
from waldmap.inference.across_terms import pooled_fdr, pooled_maxima
from waldmap.inference.estimates import Estimates
from waldmap.inference.permutation import NullMaxima
from waldmap.inference.pvalues import critical_maximum, critical_value, fdr_cutoff
from waldmap.inference.term import Statistics
from waldmap.results.summary import Term


@dataclass(frozen=True, eq=False)
class Fits:
    """What the stages made of the voxels' patterns, or of the regions'."""

    estimates: Estimates
    scores: Mapping[str, np.ndarray]  # by label, the data's s*
    maxima: Mapping[str, NullMaxima]  # by label


def tests_of(
    study: Study, fits: Fits, voxels: np.ndarray, settings: Inference
) -> Callable[[str], tuple[Statistics, NullMaxima | None, float]]:
    """From a label to its statistics with their `logpFDR`, the maxima that correct them, and the
    uncorrected p that survives FDR. Each pattern stands for a number of ``voxels``."""
    family = list(study.tested) if settings.across_terms else []
    nulls = pooled_maxima(fits.maxima) if settings.across_terms else fits.maxima

    def corrected(logps: dict[str, np.ndarray]) -> tuple[dict[str, np.ndarray], float]:
        found = pooled_fdr(logps, voxels, settings.fdr)
        survivors = sum(voxels[q >= logp_cutoff(settings.alpha)].sum() for q in found.values())
        return found, fdr_cutoff(survivors, len(found) * voxels.sum(), settings.alpha, settings.fdr)

    if family:
        together = corrected(
            {k: _statistics(k, study, fits, settings).values["logp"] for k in family}
        )

    def test(label: str) -> tuple[Statistics, NullMaxima | None, float]:
        statistics = _statistics(label, study, fits, settings)
        found, cutoff = (
            together if label in family else corrected({label: statistics.values["logp"]})
        )
        statistics.values["logpFDR"] = found[label]
        return statistics, nulls.get(label), cutoff

    return test


def critical_values(
    statistics: Statistics, null: NullMaxima | None, fdr_p: float, settings: Inference
) -> dict[str, float | None]:
    """`Term.critical`. A joint test's is χ², unless s* was permuted."""
    power = 2 if statistics.main == "chi2" else 1
    found = {"fdr": critical_value(fdr_p, statistics.df, statistics.side) ** power}
    for name in settings.corrections if null else ():
        value = critical_maximum(getattr(null, name), settings.alpha)
        if name == "peak" and "score" not in statistics.values:
            value **= power
        found[name] = np.floor(value) + 1 if name == "size" else value
    return {name: float(value) if np.isfinite(value) else None for name, value in found.items()}


def _statistics(label: str, study: Study, fits: Fits, settings: Inference) -> Statistics:
    estimates, joint = fits.estimates, study.joint
    single = [name for name in study.tested if name not in joint]
    if label in joint:
        df = len(study.tested[label].rows)
        found = Statistics.of_joint(estimates.chi2[:, joint.index(label)], df)
    else:
        index = list(study.terms).index(label)
        found = Statistics.of_term(estimates, index, settings.alpha, settings.side)
    values = found.values
    if label in single and estimates.bootstrap_sd.size:
        values["tstarstar"] = values["tstar"] / estimates.bootstrap_sd[:, single.index(label)]
    if label in single and estimates.root.size:
        values["r"] = estimates.root[:, single.index(label)]
    if (score := fits.scores.get(label)) is not None:
        values["score"] = abs(score) if label in joint else score
    return found


def described(
    label: str,
    study: Study,
    maps: tuple[str, ...],
    estimates: Estimates,
    null: NullMaxima | None,
    alpha: float,
) -> Term:
    term = replace(study.terms[label], statistics=maps, tested=label in study.tested)
    if null is not None:
        test, ties = study.tested[label], int(null.ties.sum())
        assert test.drawn is not None
        term = replace(
            term,
            permutations=len(null.failures),
            failed_permutation_fits=int(null.failures.sum()),
            scheme=test.scheme,
            within=test.blocks is not None,
            permuted_statistic="score" if "score" in maps else term.main,
            drawn=tuple(test.drawn.names),
            ties=ties,
            smallest_p=(1 + ties) / (1 + len(null.ties)),
            uncorrected_error=error_rates(null.uncorrected),
        )
    if "tstarstar" in maps:  # all terms share the samples
        term = replace(term, failed_bootstrap_fits=int(estimates.bootstrap_failures[:, 0].sum()))
    return replace(term, cautions=cautions(term, study, alpha))
