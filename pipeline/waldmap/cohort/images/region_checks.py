"""A list of names against the atlas's image as a whole: does each name stand at its region?"""

import re

import numpy as np

from waldmap.base.errors import InputError
from waldmap.base.prose import listing
from waldmap.cohort.images.complaints import Complaints, Kind
from waldmap.cohort.images.grid import Grid
from waldmap.cohort.images.reference import geometry_doubt

UNNAMED = Kind(
    "`atlas_labels` leaves regions unnamed",
    "They are called 'region N'. Check that the file counts as the atlas does.",
)
SHIFTED = Kind(
    "`atlas_labels` counts differently from the `atlas`, so its numbers were shifted by one",
    "Check that name, and renumber the list to match the image.",
)
MAYBE_SHIFTED = Kind(
    "`atlas_labels` may be shifted by one against the `atlas`, but was used as it stands",
    "If so, renumber the list. If 0 is no region, call it 'background'.",
)
WRONG_SIDE = Kind(
    "Regions called left lie on the right, or the reverse",
    "Check that the `atlas` is not mirrored, and that `atlas_labels` belongs to it and is not "
    "shifted by one. Until then, trust no region's side.",
)
UNUSED = Kind(
    "`atlas_labels` goes on far beyond the last region of the `atlas`",
    "Check that it is this atlas's list. If so, delete the lines that the atlas does not use.",
)

_OFF_MIDLINE_MM = 3
_SIDES = {-1: {"left", "l", "lh", "lt"}, 1: {"right", "r", "rh", "rt"}}
_NO_REGION = re.compile(
    r"(?i)[\W0_]*$|.*(background|unknown|un(class|label|def|assign|used)|medial.?wall)|"
    r"[\W_]*(bg|no(ne|t|thing)?|null|nan?|air|empty|void|clear|outside|exterior)(\b|_)"
)


def fitted_names(
    given: dict[int, str], sides: dict[int, int], path: str, warnings: Complaints
) -> dict[int, str]:
    """The list's names by the image's labels, which are the keys of ``sides``."""
    blank = {label for label in (0, 1) if _NO_REGION.match(given.get(label, ""))}
    regions, labels, shift = given.keys() - blank, sides.keys(), 0

    def agreement(step: int) -> dict[int, int]:
        return {n: side * _named_side(given.get(n - step, "")) for n, side in sides.items()}

    # Sides alone never move a name: a mirrored atlas, too, swaps those of neighbours in the list.
    for step in (1, -1) if 0 in regions or labels - regions else ():
        moved = {label + step for label in regions}
        gain = sum(agreement(step).values()) - sum(agreement(0).values())
        fits = moved >= labels or (0 in regions and len(moved & labels) > len(regions & labels))
        if fits and min(moved) > 0 and (gain >= 0 or labels - regions):
            shift = step if gain > 0 or (gain == 0 and moved == labels) else 0
            detail = f"'{given[min(regions)]}' from {min(regions)} to {min(moved)}"
            warnings.add(SHIFTED if shift else MAYBE_SHIFTED, path, detail)
            break
    names = {label: given[label - shift] for label in sides if label - shift in given}
    if not names:
        raise InputError(
            f"{path} names none of the atlas's labels ({listing([*sides])}). Give the "
            "`atlas_labels` file that belongs to this `atlas`, with each region's value and name."
        )
    if unnamed := sorted(labels - names.keys()):
        warnings.add(UNNAMED, path, listing(unnamed))
    votes = agreement(shift)
    # A single name may only seem to have a side, as the thalamic nucleus R does.
    if len(wrong := [names[n] for n in names if votes[n] < 0]) > (len(names) > 1):
        warnings.add(WRONG_SIDE, path, listing(wrong, 4))
    # A table for many atlases has gaps, and so does a selection of regions.
    gapless = max(labels) == len(labels) and max(given) <= len(given)
    if gapless and len(regions) > 1.5 * len(labels) and 2 * sum(votes.values()) < len(labels):
        warnings.add(UNUSED, path, f"{len(regions):,} names for {len(labels):,} regions")
    return names


def sides_of(volume: np.ndarray, grid: Grid) -> dict[int, int]:
    """-1 for a region on the left and 1 for one on the right, where the grid can tell."""
    if not grid.oriented or geometry_doubt(grid):
        return {}
    step = 1 + int((volume.size / 4e6) ** (1 / 3))
    sample = volume[::step, ::step, ::step]
    inside = sample != 0
    labels, region = np.unique(sample[inside], return_inverse=True)
    *slopes, origin = grid.affine_mm[0]
    indices = np.indices(sample.shape, sparse=True)
    x = step * np.asarray(sum(map(np.multiply, slopes, indices)))[inside] + origin
    centres = np.bincount(region, x) / np.bincount(region)
    # The origin need not lie on the midline, nor need the middle of the image.
    midlines = [0, np.subtract(grid.shape, 1) @ slopes / 2 + origin]
    offsets = centres - np.clip(centres, min(midlines), max(midlines))
    sides = np.sign(offsets).astype(int) * (np.abs(offsets) > _OFF_MIDLINE_MM)
    return dict(zip(labels.tolist(), sides.tolist(), strict=True))


def either_side(names: dict[int, str]) -> dict[int, str]:
    """Names for a study with mirrored lesions, whose damage there was on the other side."""
    known, result = set(names.values()), {}
    for label, name in names.items():
        paired = name[-1] in "LR" and {name[:-1] + "L", name[:-1] + "R"} <= known  # MCAL, MCAR
        side = _named_side(name) or paired * (1 if name[-1] == "R" else -1)
        result[label] = name + f" ({'right' if side < 0 else 'left'} if mirrored)" * bool(side)
    return result


def _named_side(name: str) -> int:
    words = re.split(r"[\W_]+", re.sub("(Left|Right|^left|^right)(?![a-z])", r" \1 ", name).lower())
    return sum(side for side, marks in _SIDES.items() if marks.intersection(words))
