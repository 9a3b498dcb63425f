"""Predictions side by side, their differences, and the curve at a peak."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import ndimage, special

from waldmap.figures.colours import DARK_BLUE, DARK_ORANGE, Scale, largest_magnitude
from waldmap.figures.scene import AXES, Scene, millimetres
from waldmap.figures.sheet import MARGIN, WIDTH, Box, Sheet, printable, shortened

_FULL = WIDTH - 2 * MARGIN
_MOST_COLUMNS = 4


def busiest_voxel(scene: Scene, volume: NDArray) -> tuple[int, ...]:
    """Where ``volume`` is large in size over a neighbourhood, and not in one voxel alone."""
    size = np.nan_to_num(np.abs(volume))
    nearby = ndimage.uniform_filter(size, np.ceil(8 / scene.grid.spacing).astype(int))
    return tuple(map(int, np.unravel_index((nearby * (size > 0)).argmax(), size.shape)))


def predictions(scene: Scene, maps: Mapping[str, NDArray]) -> Sheet:
    """A column for each, by its heading, on one scale and the slices where they differ most."""
    volumes = list(maps.values())
    ranges = np.ptp(volumes, axis=0) if len(volumes) > 1 else volumes[0]
    voxel = busiest_voxel(scene, ranges)
    limit = max(*(_limit(scene, volume) for volume in volumes), 1e-6)
    scale = Scale(_faintest(limit), limit, signed=False, amounts=True)
    columns = min(max(len(maps), 2), _MOST_COLUMNS)
    width = _FULL / columns
    height = min(0.75 * width, 1.9)
    block = 0.25 + 2 * height
    rows = -(-len(maps) // columns)
    sheet = Sheet(rows * block + 1.4)
    sheet.title("Predicted chance of a lesion")
    for place, (heading, volume) in enumerate(maps.items()):
        left, top = MARGIN + place % columns * width, 0.35 + place // columns * block
        text = shortened(heading, 8, width - 0.1)
        sheet.text(left + width / 2, top + 0.13, text, parse_math=False)
        for row, axis in enumerate((0, 2)):
            cell = Box(left, top + 0.25 + row * height, width, height)
            _slice(sheet, cell, scene, axis, voxel[axis], volume, scale)
    sheet.colour_bar(Box(1.85, rows * block + 0.47, 3.5, 0.11), scale, _label("probability", scale))
    sheet.notes(
        "Averaged over the cohort's other covariates. These are estimates, and not tests.",
        f"{scene.space} Background: {scene.background}.",
    )
    return sheet


def risk_difference(scene: Scene, title: str, volume: NDArray) -> Sheet:
    limit = max(_limit(scene, volume), 1e-6)
    scale, sheet = Scale(_faintest(limit), limit), Sheet(3.6)
    sheet.title(title)
    for axis, index in enumerate(busiest_voxel(scene, volume)):
        cell = Box(MARGIN + axis * _FULL / 3, 0.35, _FULL / 3, 2.2)
        _slice(sheet, cell, scene, axis, index, volume, scale)
    sheet.colour_bar(Box(1.85, 2.67, 3.5, 0.11), scale, _label("risk difference", scale))
    sheet.notes("An estimate, and not a test.", f"{scene.space} Background: {scene.background}.")
    return sheet


def curve(name: str, variable: str, table: pd.DataFrame) -> Sheet:
    """``table`` is a term's curve table."""
    fitted, seen = (table[table["source"] == source] for source in ("fitted", "observed"))
    sheet = Sheet(3.1)
    place = ", ".join(millimetres(table[axis].iloc[0]) for axis in AXES)
    sheet.title(f"{name}, at its strongest peak ({place}) mm")
    axes = sheet.axes(Box(0.75, 0.45, 6.2, 1.85))
    if table["value"].dtype.kind in "fi":
        along, at, style = fitted["value"], seen["value"], "-"
    else:
        levels = list(fitted["value"])
        along, at, style = (
            np.arange(len(levels)) - 0.03,
            seen["value"].map(levels.index) + 0.03,
            "D",
        )
        names = [
            shortened(printable(n, f"#{i + 1}"), 8, 6 / len(levels)) for i, n in enumerate(levels)
        ]
        axes.set_xticks(range(len(levels)), names, parse_math=False)
        axes.set_xlim(-0.5, len(levels) - 0.5)
    axes.plot(
        along, fitted["probability"], style, color=DARK_ORANGE, ms=4, label="fitted, adjusted"
    )
    share, size = seen["probability"].to_numpy(), seen["subjects"].to_numpy()
    low, high = special.betaincinv(share * size + 0.5, (1 - share) * size + 0.5, [[0.025], [0.975]])
    errors = np.clip([share - low, high - share], 0, None)
    axes.errorbar(at, share, errors, fmt="o", color=DARK_BLUE, ms=3.5, lw=0.7, label="observed")
    axes.set_xlabel(printable(variable, "covariate"), parse_math=False)
    axes.set(ylabel="chance of a lesion", ylim=(0, None))
    axes.legend(frameon=False, fontsize=7)
    sheet.notes(
        "Observed shares are unadjusted, with 95% Jeffreys intervals for independent scans.",
        "The voxel was chosen for its strength, so the curve overstates the effect there.",
    )
    return sheet


def _limit(scene: Scene, volume: NDArray) -> float:
    """A few rarely lesioned voxels must not use up the scale."""
    sizes = np.abs(volume[scene.count > 0])
    sizes = sizes[sizes > 0]
    return float(np.quantile(sizes, 0.999)) if sizes.size else largest_magnitude(volume)


def _faintest(limit: float) -> float:
    """The smallest value to show: about a twentieth of the largest."""
    return float(f"{limit / 20:.1g}")


def _label(what: str, scale: Scale) -> str:
    return f"{what} (under {scale.threshold:.2g} hidden; the ends include all beyond)"


def _slice(
    sheet: Sheet, cell: Box, scene: Scene, axis: int, index: int, volume: NDArray, scale: Scale
) -> None:
    grey, plane = (np.moveaxis(each, axis, 0)[index] for each in (scene.anatomy, volume))
    picture = scene.crop(scale.paint(grey, plane, 1.0, scene.shading(axis, index)), axis)
    sheet.view(cell, scene, axis, picture, scene.slice_name(index, axis), 7)
