"""P-values, as −log₁₀ p so that the far tail keeps its accuracy."""

import numpy as np
from scipy import special


def critical_value(p: float, df: int = 1, side: int = 0) -> float:
    """The |z| whose p-value is ``p``, on one side or on both; for a joint test, the root of χ²."""
    if df > 1:
        return float(np.sqrt(special.chdtri(df, p)))
    return float(-special.ndtri(p if side else p / 2)) + 0


def on_side(values: np.ndarray, side: int) -> np.ndarray:
    """A one-sided test takes a value of the other sign for no evidence at all."""
    return np.where(side * values < 0, 0, values) if side else values


def chi2_logp(chi2: np.ndarray, df: int) -> np.ndarray:
    with np.errstate(divide="ignore"):
        logs = np.log(special.chdtrc(df, chi2))
    # Where p underflows: Γ(a, x) = xᵃ⁻¹e⁻ˣ(1 + (a − 1)/x + (a − 1)(a − 2)/x² + …).
    far = logs < -600
    a, x = df / 2, chi2[far] / 2
    series = 1 + np.cumprod((a - np.arange(1, 13)) / x[:, None], axis=1).sum(axis=1)
    logs[far] = (a - 1) * np.log(x) - x + np.log(series) - special.gammaln(a)
    return np.abs(logs) / np.log(10)


def normal_logp(z: np.ndarray, side: int = 0) -> np.ndarray:
    if side:
        return np.abs(special.log_ndtr(-side * z)) / np.log(10)
    return np.abs(special.log_ndtr(-np.abs(z)) + np.log(2)) / np.log(10)


def fdr_logp(logp: np.ndarray, voxels: np.ndarray, method: str) -> np.ndarray:
    """Adjust for the false discovery rate, with each test standing for a number of ``voxels``.

    ``method`` is "bh" (Benjamini & Hochberg 1995) or "by" (Benjamini & Yekutieli 2001).
    A test without a value counts as p = 1, and stays NaN.
    """
    family = max(voxels.sum(), 1)
    harmonic = _harmonic(family, method)
    known = np.nan_to_num(logp)
    order = np.argsort(known)  # from the largest p down
    rank = family - np.cumsum(voxels[order]) + voxels[order]
    with np.errstate(divide="ignore"):
        stepped = known[order] + np.log10(rank / (family * harmonic))
    adjusted = np.empty(len(logp))
    adjusted[order] = np.maximum(np.maximum.accumulate(stepped), 0)
    adjusted[np.isnan(logp)] = np.nan
    return adjusted


def fdr_cutoff(survivors: int, family: int, alpha: float, method: str) -> float:
    """The uncorrected p up to which tests survive; where none does, what a single one needs."""
    return alpha * max(survivors, 1) / (max(family, 1) * _harmonic(family, method))


def _harmonic(family: int, method: str) -> float:
    return {"bh": 1.0, "by": special.digamma(max(family, 1) + 1.0) + np.euler_gamma}[method]


def critical_maximum(maxima: np.ndarray, alpha: float) -> float:
    """What a measure must exceed for its `permutation_p` to be at most alpha; maybe infinite."""
    rank = int(alpha * (1 + len(maxima)) + 1e-9)
    return float(np.sort(maxima)[-rank]) if rank else np.inf


def permutation_p(observed: np.ndarray, maxima: np.ndarray) -> np.ndarray:
    """(1 + k) / (1 + N), where k of the N maxima are at least as large. NaN stays NaN."""
    smaller = np.searchsorted(np.sort(maxima), observed, side="left")
    p = (1 + len(maxima) - smaller) / (1 + len(maxima))
    return np.where(np.isnan(observed), np.nan, p)


def as_logp(p: np.ndarray) -> np.ndarray:
    return np.abs(np.log10(p))
