"""From an image's values to its lesion, without guessing."""

from dataclasses import dataclass, field, replace

import numpy as np

from waldmap.cohort.images.complaints import ImageError, Kind
from waldmap.cohort.images.grid import Grid
from waldmap.cohort.images.runs import Runs, changes

NOISE = 1e-5  # as a share of the lesion's value; float32 rounds at 6e-8
NEGLIGIBLE = 1e-6  # an image with nothing larger holds only noise
_MOST_LABELS = 5000

NOT_BINARY = Kind(
    "Lesion image is not binary",
    "For a segmentation, list the lesion's values in `lesion_labels`. For soft masks, set "
    "`threshold` to half their peak (lesion = value > threshold), such as `threshold: 0.5` for "
    "probabilities. If it is a scan, give the subject's lesion mask instead.",
)
NOT_LABELS = Kind(
    "`lesion_labels` is set, but the image holds fractions",
    "Resample labels only by nearest neighbour. For soft masks, set `threshold` instead.",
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


@dataclass(frozen=True)
class Rule:
    """Which values are lesion. With neither field set, it is an image's one non-zero value."""

    threshold: float | None = None
    labels: tuple[int, ...] | None = None


@dataclass(frozen=True)
class Values:
    """What sort of values an image holds."""

    high: float = 0.0
    levels: tuple[int | float, ...] = ()  # other than 0; none if they are countless
    graded: bool = False  # shades, as in a scan or a soft mask, and not labels
    restless: bool = False  # many values, and hardly two neighbours alike: surely no labels

    @property
    def binary(self) -> bool:
        return len(self.levels) == 1

    @classmethod
    def of(cls, values: np.ndarray) -> "Values":
        """From the values of an image's runs."""
        values = np.where(np.isfinite(values), values, 0)
        high, low = float(values.max()), float(values.min())
        values = values[changes(values)]
        present = np.abs(values.astype(np.float32)) > min(NOISE * max(high, -low), 0.25)
        kept = values[present]
        if kept.size == 0 or float(kept.max()) - float(kept.min()) <= min(NOISE * abs(high), 0.25):
            return cls(high, tuple(_short(level) for level in kept[:1]))
        if kept.dtype.kind == "f" and not is_whole(kept):
            return cls(high, graded=True)
        levels = np.unique(np.rint(kept) if kept.dtype.kind == "f" else kept)
        # Numbered lesions lie apart, whereas shades touch each other.
        touching = present[1:] & present[:-1]
        shades = high >= 50 and len(levels) > (2 if high in (100, 255) else 8)
        graded = shades and touching.sum() > kept.size / 2
        return cls(high, tuple(map(_short, levels[:_MOST_LABELS])), bool(graded))


@dataclass
class Lesion:
    """One subject's lesion: the edges of its runs, with the first axis fastest."""

    edges: np.ndarray
    nan_voxels: int = 0
    warnings: list[Kind] = field(default_factory=list)
    values: Values = Values()
    resampled: bool = False
    beyond_mm3: float = 0.0  # what resampling found off the study's grid
    stored: tuple[Grid, np.ndarray] | None = None  # if resampled, its own grid and edges


def scaled(stored: np.ndarray, slope: float, intercept: float) -> np.ndarray:
    """The values that a header's scaling gives."""
    if slope == 1 and intercept == 0:
        return stored
    values = stored * np.float64(slope) + intercept
    if intercept and stored.dtype.kind != "f":
        # Slope and intercept are rounded, so the integer that stands for 0 misses it slightly.
        values[np.abs(values) < min(abs(slope) / 2, abs(intercept) * NOISE * 10)] = 0
    return values


def find_lesion(stored: Runs, slope: float, intercept: float, rule: Rule, name: str) -> Lesion:
    values = scaled(stored.values, slope, intercept)
    nan, threshold = np.isnan(values), rule.threshold
    warnings: list[Kind] = []
    if rule.labels is not None:
        if not is_whole(values[~nan]):
            raise ImageError.of(NOT_LABELS, name, describe_values(values[~nan]))
        is_lesion = np.isin(np.rint(values.astype(np.float64)), rule.labels)
    elif threshold is None:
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
    if rule != Rule():
        lesion.values = Values.of(values)
    elif lesion.edges.size:  # it has proved binary, so one voxel tells all
        level = float(values[is_lesion.argmax()])
        lesion.values = Values(level, (_short(level),))
    if rule.labels is not None and len(lesion.values.levels) > 16:
        filled = values != 0
        lesion.values = replace(lesion.values, restless=stored.size(filled) < 1.3 * filled.sum())
    return lesion


def is_whole(values: np.ndarray) -> bool:
    return values.dtype.kind != "f" or bool(np.allclose(values, np.rint(values), 0, 1e-2))


def _short(level: float) -> float:
    return int(level) if level == int(level) else float(f"{level:.4g}")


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
        raise ImageError.of(NOT_BINARY, name, describe_values(values[~nan]))
    if level < 0:
        warnings.append(NEGATIVE)
    return is_lesion


def describe_values(values: np.ndarray) -> str:
    levels = np.unique(values)
    if levels.size <= 12:
        return f"values {', '.join(f'{level:.7g}' for level in levels)}"
    return f"{levels.size:,} values from {levels[0]:.7g} to {levels[-1]:.7g}"
