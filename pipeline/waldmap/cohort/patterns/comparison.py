"""Each subject's image beside the rest of the cohort's: is it a lesion map of the same sort?"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from waldmap.base.prose import listing, number, percent
from waldmap.cohort.images.binary import Rule, Values
from waldmap.cohort.images.complaints import Complaints, Kind
from waldmap.cohort.patterns.distinct import WORD
from waldmap.cohort.patterns.lesions import Lesions

_MOSTLY = 0.75
_BRAIN_ML = 1300  # in a template's space. Strokes reach 850
_SCALES_APART = 10
_FOOT = 0.02  # of a soft mask's peak

MOSTLY_LESION = Kind(
    f"More than {_MOSTLY:.0%} of the image is lesion",
    "Check that it is not an inverted mask, and any `threshold`.",
)
OVERSIZED = Kind(
    "The lesion is as large as a brain",
    "Check that the image is not a scan, a brain mask or a whole segmentation, for which "
    "`lesion_labels`, in place of `threshold`, picks the lesion.",
)
NOT_A_MASK = Kind(
    "The image holds many values, where most are binary",
    "Check that it is not a scan. `threshold` was applied to it.",
)
LOW_CUT = Kind(
    f"`threshold` is under {_FOOT:.0%} of the image's peak, so its faintest edge counts as lesion",
    "For soft masks give half the peak, such as 127 for 0 to 255. For a segmentation, set "
    "`lesion_labels` instead. Check that none is a scan.",
)
NOT_SEGMENTED = Kind(
    "`lesion_labels` was applied to what looks like a scan or a soft mask",
    "Give a segmentation. For soft masks, set `threshold` instead.",
)
FOREIGN_LABELS = Kind(
    "Read as empty, since it has none of `lesion_labels`, nor any label of the images that do",
    "If it is a mask of the lesion, save it with the label that the others use.",
)


@dataclass(frozen=True)
class Seen:
    """What is kept of one subject's image, besides the lesion."""

    name: str
    values: Values
    resampled: bool
    beyond_mm3: float  # lost off the study's grid


def compare(seen: Sequence[Seen], lesions: Lesions, rule: Rule) -> list[str]:
    """Warnings about images that differ from the rest, or that together are no lesions."""
    found = Complaints()
    with_lesion = [one for one, size in zip(seen, lesions.lesion_voxels, strict=True) if size]
    _sizes(seen, lesions, found)
    if rule.threshold is not None:
        _scales(with_lesion, rule.threshold, found)
    if rule.labels is not None:
        usual = {label for one in with_lesion for label in one.values.levels}
        for one in seen:
            if one.values.restless:
                found.add(NOT_SEGMENTED, one.name)
            elif one.values.levels and not usual.intersection(one.values.levels):
                found.add(FOREIGN_LABELS, one.name, f"values {listing(one.values.levels)}")
        if absent := [label for label in rule.labels if label not in usual]:
            kind = Kind("No image has some of `lesion_labels`", "Check them against the images.")
            found.add(kind, listing(absent))
    return [*found.messages(), *_sameness(lesions)]


def _sizes(seen: Sequence[Seen], lesions: Lesions, found: Complaints) -> None:
    sizes, grid = lesions.lesion_voxels, lesions.grid
    usual, ml = np.median(sizes[sizes > 0]), grid.voxel_mm3 / 1000
    engulfs = _engulfing(lesions)
    for subject, (one, size) in enumerate(zip(seen, sizes, strict=True)):
        outsized = size > max(0.1 * grid.size, 5 * usual)
        if size > _MOSTLY * grid.size:
            found.add(MOSTLY_LESION, one.name)
        elif (size * ml > _BRAIN_ML and ml < 1) or (outsized and engulfs(subject)):
            detail = f"{number(size * ml)} ml, where the median is {number(usual * ml)}"
            found.add(OVERSIZED, one.name, detail)


def _engulfing(lesions: Lesions) -> Callable[[int], bool]:
    """Whether a lesion holds nearly all the others, as a brain does and a large stroke does not."""
    sample = slice(None, None, 1 + len(lesions.voxels) // 50_000)
    rows, counts = lesions.pattern_of_voxel[sample], lesions.counts.ravel()[lesions.voxels[sample]]

    def engulfs(subject: int) -> bool:
        word, bit = divmod(subject, WORD)
        own = (lesions.bits[rows, word] >> np.uint64(bit) & np.uint64(1)).astype(bool)
        others = counts - own
        return bool(others[own].sum() > 0.9 * others.sum())

    return engulfs


def _scales(seen: Sequence[Seen], threshold: float, found: Complaints) -> None:
    graded = sorted((one for one in seen if one.values.graded), key=lambda one: one.values.high)
    peaks = [one.values.high for one in graded]
    # Per cent and bytes are closer than other scales, and show by their exact peaks.
    steps = (
        place
        for place, (low, high) in enumerate(pairwise(peaks), 1)
        if high > _SCALES_APART * max(low, 1) or (low == 100 and high > 200)
    )
    if step := next(steps, 0):
        rest = max(graded[:step], graded[step:], key=len)
        kind = Kind(
            "Images are on different scales, which one `threshold` cuts at different heights",
            f"The other {len(rest)} run to {number(rest[-1].values.high)}. Bring all to one scale, "
            "and check that none is a scan.",
        )
        odd = graded[step:] if rest[0] is graded[0] else graded[:step]
    elif 4 * len(graded) < sum(one.values.binary for one in seen):
        kind, odd = NOT_A_MASK, [one for one in graded if one.values.high > 2]
    else:
        kind, odd = LOW_CUT, [one for one in graded if 0 < threshold < _FOOT * one.values.high]
    for one in odd:
        found.add(kind, one.name, f"values up to {number(one.values.high)}")


def _sameness(lesions: Lesions) -> list[str]:
    """Lesions differ between people. Heads, brains and tissue classes hardly do."""
    counts = lesions.counts
    share = counts[counts >= 0.9 * lesions.subjects].sum() / lesions.lesion_voxels.sum()
    if lesions.subjects < 8 or share < 0.6:
        return []
    return [
        f"The images hardly differ: {percent(share)} of all lesion lies where nine in ten subjects "
        "have it. Check that they are not brain masks, scans or whole segmentations. To pick the "
        "lesion from a segmentation, set `lesion_labels` in place of `threshold`."
    ]
