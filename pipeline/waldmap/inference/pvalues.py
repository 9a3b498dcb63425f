"""Two-sided p-values, as −log₁₀ p so that the far tail keeps its accuracy."""

import numpy as np
from scipy import special


def critical_value(p: float, freedom: int = 1) -> float:
    """The |z| whose two-sided p-value is ``p``; for a joint test, the root of such a χ²."""
    return float(-special.ndtri(p / 2) if freedom == 1 else np.sqrt(special.chdtri(freedom, p)))


def chi2_logp(chi2: np.ndarray, freedom: int) -> np.ndarray:
    with np.errstate(divide="ignore"):
        logs = np.log(special.chdtrc(freedom, chi2))
    # Where p underflows: Γ(a, x) = xᵃ⁻¹e⁻ˣ(1 + (a − 1)/x + (a − 1)(a − 2)/x² + …).
    far = logs < -600
    a, x = freedom / 2, chi2[far] / 2
    series = 1 + np.cumprod((a - np.arange(1, 13)) / x[:, None], axis=1).sum(axis=1)
    logs[far] = (a - 1) * np.log(x) - x + np.log(series) - special.gammaln(a)
    return np.abs(logs) / np.log(10)


def normal_logp(z: np.ndarray) -> np.ndarray:
    return np.abs(special.log_ndtr(-np.abs(z)) + np.log(2)) / np.log(10)


def fdr_logp(logp: np.ndarray, voxels: np.ndarray, method: str) -> np.ndarray:
    """Adjust for the false discovery rate, with each test standing for a number of ``voxels``.

    ``method`` is "bh" (Benjamini & Hochberg 1995) or "by" (Benjamini & Yekutieli 2001).
    A test without a value counts as p = 1, and stays NaN.
    """
    family = max(voxels.sum(), 1)
    harmonic = {"bh": 1.0, "by": special.digamma(family + 1.0) + np.euler_gamma}[method]
    known = np.nan_to_num(logp)
    order = np.argsort(known)  # from the largest p down
    rank = family - np.cumsum(voxels[order]) + voxels[order]
    with np.errstate(divide="ignore"):
        stepped = known[order] + np.log10(rank / (family * harmonic))
    adjusted = np.empty(len(logp))
    adjusted[order] = np.maximum(np.maximum.accumulate(stepped), 0)
    adjusted[np.isnan(logp)] = np.nan
    return adjusted


def permutation_p(observed: np.ndarray, maxima: np.ndarray) -> np.ndarray:
    """(1 + k) / (1 + N), where k of the N maxima are at least as large. NaN stays NaN."""
    smaller = np.searchsorted(np.sort(maxima), observed, side="left")
    p = (1 + len(maxima) - smaller) / (1 + len(maxima))
    return np.where(np.isnan(observed), np.nan, p)


def as_logp(p: np.ndarray) -> np.ndarray:
    return np.abs(np.log10(p))
