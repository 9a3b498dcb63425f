"""How often a term's uncorrected p errs in this very study, from refits of its permutations."""

from dataclasses import replace

import numpy as np

from waldmap.inference.conditional.permutation import ConditionalPermutation
from waldmap.inference.problem import Layout, Problem
from waldmap.inference.pvalues import critical_value, on_side
from waldmap.inference.seeds import sample_generator
from waldmap.inference.wald import wald_heights
from waldmap.stats.basis import orthonormal, split_design
from waldmap.stats.bits import minority_counts

BANDS = (1, 5, 10, 50)  # where each starts, in subjects with a lesion (or without, if fewer)
LEVELS = (0.05, 0.001)
TOLERATED = (0.075, 0.003)  # at each level, what a rate must exceed by two standard errors
_FEWEST_DRAWS, _MOST_DRAWS = 12, 40  # more where they cost little beside the permutations
_VOXELS = 64  # per band and draw


def check(
    problem: Problem,
    layout: Layout | None,
    permutation: ConditionalPermutation,
    seed: int,
    indices: range,
) -> np.ndarray:
    """The share of sampled voxels that pass, as (indices, bands, levels). It is NaN for a band
    without voxels, for a tie, and for all but the first few permutations."""
    rates = np.full((len(indices), len(BANDS), len(LEVELS)), np.nan, np.float32)
    count = np.clip(len(problem.bits) // 1000, _FEWEST_DRAWS, _MOST_DRAWS)
    checked = [index for index in range(count) if index in indices]
    if layout is None or not checked:
        return rates
    minority = minority_counts(problem.bits, len(problem.design))
    band = np.searchsorted(BANDS[1:], minority, side="right")[layout.pattern_of_voxel]
    voxels = {b: layout.pattern_of_voxel[band == b] for b in np.flatnonzero(np.bincount(band))}
    side = permutation.hypothesis.side
    critical = [critical_value(level, permutation.split.k, side) for level in LEVELS]
    for index, draw in zip(checked, permutation.draws(seed, checked), strict=True):
        if draw is None:
            continue
        generator = sample_generator(seed, index)
        sample = [generator.choice(patterns, _VOXELS) for patterns in voxels.values()]
        patterns, place = np.unique(sample, return_inverse=True)
        refitted = replace(problem, bits=problem.bits[patterns], design=draw.design)
        heights = wald_heights(refitted, permutation.hypothesis, few_fits=True)[place]
        passed = np.abs(on_side(heights, side))[:, :, None] > critical
        rates[indices.index(index), list(voxels)] = passed.mean(axis=1)
    return rates


def error_rates(rates: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The means of `check`'s rates, and which are clearly too high. None with too few draws.

    Voxels go together, so the standard error is that between draws.
    """
    rates = rates[~np.isnan(rates).all(axis=(1, 2))]
    if len(rates) < _FEWEST_DRAWS // 2:
        return None
    mean, error = rates.mean(axis=0), rates.std(axis=0, ddof=1) / np.sqrt(len(rates))
    return mean, mean - 2 * error > TOLERATED


def kurtosis(design: np.ndarray, weights: np.ndarray) -> float:
    """Of the tested regressors, given the others: 3 if normal, and large if few rows carry them."""
    k, tested = len(weights), orthonormal(split_design(design, weights)[0])[0]
    return float(3 * len(design) * np.sum(np.square(tested).sum(axis=1) ** 2) / (k * (k + 2)))
