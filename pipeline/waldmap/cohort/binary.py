"""From an image's values to its lesion, without guessing."""

from dataclasses import dataclass, field

import numpy as np

from waldmap.cohort.findings import ImageError, Kind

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
    """One subject's lesion: flat indices, with the first axis fastest."""

    voxels: np.ndarray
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
    stored: np.ndarray, slope: float, intercept: float, threshold: float | None, name: str
) -> Lesion:
    """The lesion in a flat volume: the values above ``threshold``, or the one non-zero value."""
    if intercept:
        stored, slope, precise = scaled(stored, slope, intercept), 1.0, False
    else:
        precise = slope == 1
    # Lesions are sparse: after this one pass, only the candidates are looked at.
    if threshold is not None and threshold < 0:
        voxels = np.arange(stored.size)
    else:
        voxels = np.flatnonzero(stored != 0)
    lesion = Lesion(voxels)
    values = scaled(stored[voxels], slope, 0)
    if values.dtype.kind == "f" and (nan := np.isnan(values)).any():
        lesion.nan_voxels = int(np.count_nonzero(nan))
        lesion.voxels, values = voxels[~nan], values[~nan]
    if not values.size:
        if lesion.nan_voxels:
            lesion.warnings.append(ONLY_NAN)
    elif threshold is None:
        _keep_the_one_value(lesion, values, stored.size, name)
    else:
        # Scale factors are float32: at that precision 30 × 0.01 equals a threshold of 0.3.
        with np.errstate(over="ignore"):
            _keep_above(lesion, values if precise else values.astype(np.float32), threshold)
    if lesion.voxels.size > _MOSTLY * stored.size:
        lesion.warnings.append(MOSTLY_LESION)
    lesion.voxels = lesion.voxels.astype(np.int32)
    return lesion


def _keep_above(lesion: Lesion, values: np.ndarray, threshold: float) -> None:
    above = values > float(threshold)  # a Python float is compared at the array's precision
    lesion.voxels = lesion.voxels[above]
    if not lesion.voxels.size:
        lesion.warnings.append(BELOW_THRESHOLD)
    elif 0 < values[above].min() < NEGLIGIBLE**2 * float(values.max()) < np.inf:
        lesion.warnings.append(NOISE_ABOVE_THRESHOLD)


def _keep_the_one_value(lesion: Lesion, values: np.ndarray, size: int, name: str) -> None:
    low, high = values.min().item(), values.max().item()
    level = high if abs(high) >= abs(low) else low
    if np.isinf(level):
        raise ImageError.of(NOT_BINARY, name, "it holds infinite values")
    if abs(level) <= NEGLIGIBLE:
        lesion.voxels = lesion.voxels[:0]
        lesion.warnings.append(ONLY_NOISE)
        return
    if low != high:
        if values.dtype.kind != "f":
            raise ImageError.of(NOT_BINARY, name, _describe(values, size - lesion.nan_voxels))
        # The cap keeps whole-numbered labels apart, however large they are.
        tolerance = min(NOISE * abs(level), 0.25)
        is_lesion = np.abs(values - level) <= tolerance
        if not (is_lesion | (np.abs(values) <= tolerance)).all():
            raise ImageError.of(NOT_BINARY, name, _describe(values, size - lesion.nan_voxels))
        lesion.voxels = lesion.voxels[is_lesion]
    if lesion.voxels.size == size:
        raise ImageError.of(NOT_BINARY, name, f"every voxel is {level:g}, and none is 0")
    if level < 0:
        lesion.warnings.append(NEGATIVE)


def _describe(non_zero: np.ndarray, numbers: int) -> str:
    levels = np.unique(non_zero if non_zero.size == numbers else np.append(non_zero, 0))
    if levels.size <= 5:
        return f"values {', '.join(f'{level:.7g}' for level in levels)}"
    return f"{levels.size:,} values from {levels[0]:.7g} to {levels[-1]:.7g}"
