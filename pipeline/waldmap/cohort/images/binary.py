"""From an image's values to its lesion, without guessing."""

from dataclasses import dataclass, field

import numpy as np

from waldmap.cohort.images.complaints import ImageError, Kind
from waldmap.cohort.images.runs import Runs, count

NOISE = 1e-5  # as a share of the lesion's value; float32 rounds at 6e-8
NEGLIGIBLE = 1e-6  # an image with nothing larger holds only noise
_MOSTLY = 0.75

NOT_BINARY = Kind(
    "Lesion image is not binary",
    "Set `threshold` to say which values are lesion (lesion = value > threshold), such as "
    "`threshold: 0.5` for probabilities or for labels that all count.",
)
ONLY_NAN = Kind(
    "Read as empty, since it holds NaN but no lesion value",
    "NaN is no lesion. If it marks the lesion here, save the lesion as 1.",
)
ONLY_NOISE = Kind(
    f"Read as empty, since no value is further than {NEGLIGIBLE:g} from 0",
    "If these values are the lesion, set `threshold: 0`.",
)
NEGATIVE = Kind(
    "The only non-zero value is negative, and was read as the lesion",
    "If it marks something else, set `threshold: 0`.",
)
BELOW_THRESHOLD = Kind(
    "Read as empty, since no value is above `threshold`",
    "The threshold applies to binary images too: check that it suits these.",
)
NOISE_ABOVE_THRESHOLD = Kind(
    "Values that look like rounding noise are above `threshold`, and were read as lesion",
    "Raise `threshold` a little to leave them out.",
)
MOSTLY_LESION = Kind(
    f"More than {_MOSTLY:.0%} of the image is lesion",
    "Check that it is not an inverted mask, and any `threshold`.",
)


@dataclass
class Lesion:
    """One subject's lesion: the edges of its runs, with the first axis fastest."""

    edges: np.ndarray
    nan_voxels: int = 0
    warnings: list[Kind] = field(default_factory=list)


def scaled(stored: np.ndarray, slope: float, intercept: float) -> np.ndarray:
    """The values that a header's scaling gives."""
    if slope == 1 and intercept == 0:
        return stored
    values = stored * np.float64(slope) + intercept
    if intercept and stored.dtype.kind != "f":
        # Slope and intercept are rounded, so the integer that stands for 0 misses it slightly.
        values[np.abs(values) < min(abs(slope) / 2, abs(intercept) * NOISE * 10)] = 0
    return values


def find_lesion(
    stored: Runs, slope: float, intercept: float, threshold: float | None, name: str
) -> Lesion:
    """The lesion in a volume: the values above ``threshold``, or the one non-zero value."""
    values = scaled(stored.values, slope, intercept)
    nan = np.isnan(values)
    warnings: list[Kind] = []
    if threshold is None:
        is_lesion = _the_one_value(values, nan, name, warnings)
    else:
        with np.errstate(over="ignore"):
            if values is not stored.values:
                # Scale factors are float32: at that precision 30 × 0.01 is a threshold of 0.3.
                values = values.astype(np.float32)
            is_lesion = _above(values, nan, threshold, warnings)
    lesion = Lesion(stored.edges(is_lesion), stored.size(nan) if nan.any() else 0, warnings)
    if lesion.nan_voxels and not lesion.edges.size and not warnings:
        warnings.append(ONLY_NAN)
    if count(lesion.edges) > _MOSTLY * stored.bounds[-1]:
        warnings.append(MOSTLY_LESION)
    return lesion


def _above(
    values: np.ndarray, nan: np.ndarray, threshold: float, warnings: list[Kind]
) -> np.ndarray:
    above = values > float(threshold)  # a Python float is compared at the array's precision
    if above.any():
        kept = values[above]
        if 0 < float(kept.min()) < 1e-10 * float(kept.max()) < np.inf:
            warnings.append(NOISE_ABOVE_THRESHOLD)
    elif values[~nan].any():
        warnings.append(BELOW_THRESHOLD)
    return above


def _the_one_value(
    values: np.ndarray, nan: np.ndarray, name: str, warnings: list[Kind]
) -> np.ndarray:
    numbers = np.where(nan, 0, values)
    low, high = numbers.min().item(), numbers.max().item()
    level = high if abs(high) >= abs(low) else low
    if abs(level) == np.inf:
        raise ImageError.of(NOT_BINARY, name, "it holds infinite values")
    if abs(level) <= NEGLIGIBLE:
        if level:
            warnings.append(ONLY_NOISE)
        return np.zeros(len(values), bool)
    if numbers.dtype.kind == "f":
        # The cap keeps whole-numbered labels apart, however large they are.
        tolerance = min(NOISE * abs(level), 0.25)
        with np.errstate(over="ignore"):
            is_lesion, is_zero = np.abs(numbers - level) <= tolerance, np.abs(numbers) <= tolerance
    else:
        is_lesion, is_zero = numbers == level, numbers == 0
    if not (is_lesion | is_zero).all():
        raise ImageError.of(NOT_BINARY, name, _describe(values[~nan]))
    if is_lesion.all():
        raise ImageError.of(NOT_BINARY, name, f"every voxel is {level:g}, and none is 0")
    if level < 0:
        warnings.append(NEGATIVE)
    return is_lesion


def _describe(values: np.ndarray) -> str:
    levels = np.unique(values)
    if levels.size <= 5:
        return f"values {', '.join(f'{level:.7g}' for level in levels)}"
    return f"{levels.size:,} values from {levels[0]:.7g} to {levels[-1]:.7g}"
