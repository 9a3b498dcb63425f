"""The figures of the quality checks."""

import numpy as np
import pandas as pd

from waldmap.figures.colours import DARK_BLUE, DARK_ORANGE, Scale
from waldmap.figures.scene import Scene
from waldmap.figures.sheet import Box, Sheet, printable, shortened
from waldmap.figures.term_figures import projections


def incidence(scene: Scene, subjects: str) -> Sheet:
    sheet = Sheet(3.7)
    sheet.title(f"Lesion incidence in {subjects}")
    scale = Scale.of_counts(scene.count)
    projections(sheet, scene, scene.count, scale)
    label = "most subjects with a lesion along the line of sight"
    sheet.colour_bar(Box(1.85, 2.95, 3.5, 0.11), scale, label)
    sheet.notes(scene.space)
    return sheet


def lesion_volume(volumes: pd.DataFrame) -> Sheet:
    sheet = Sheet(2.9)
    sheet.title("Lesion volume per subject")
    axes = sheet.axes(Box(0.75, 0.4, 6.2, 1.85))
    ranked = volumes[volumes["ml"] > 0].sort_values("ml", ignore_index=True)
    flagged = ranked["remark"] != ""
    # Logs on a linear axis: a log axis spends longer on its minor ticks than on all the rest.
    logs = np.log10(ranked["ml"])
    axes.plot(logs.index[~flagged] + 1, logs[~flagged], "o", color=DARK_BLUE, ms=3, mew=0)
    if flagged.any():
        label = "outlier, named in the report"
        axes.plot(
            logs.index[flagged] + 1, logs[flagged], "D", c=DARK_ORANGE, ms=4, mew=0, label=label
        )
        axes.legend(loc="lower right", frameon=False, fontsize=7)
    low, high = (np.floor(logs.min()), np.ceil(logs.max())) if len(logs) else (0, 1)
    powers = np.arange(low, max(high, low + 1) + 1)
    axes.set_yticks(powers, [f"{10**power:g}" for power in powers])
    axes.locator_params("x", integer=True)
    axes.set(xlabel="subjects, by lesion volume", ylabel="volume (ml)")
    axes.grid(axis="y", color="0.9", lw=0.6)
    if empty := len(volumes) - len(ranked):
        sheet.notes(f"Not shown: {empty:,} with no lesion.")
    return sheet


def design_correlation(columns: pd.DataFrame) -> Sheet:
    """The correlations of the design's varying columns, of which there are at least two."""
    size = columns.shape[1]
    side = float(np.clip(0.45 * size, 1.6, 3.9))
    font = min(8, 0.8 * 72 * side / size)
    sheet = Sheet(side + 0.75)
    sheet.title("Correlation of the design's columns")
    correlation = np.corrcoef(columns.to_numpy(), rowvar=False)
    axes = sheet.axes(Box(2.45, 0.4, side, side))
    image = axes.imshow(correlation, cmap="RdBu_r", vmin=-1, vmax=1, interpolation="none")
    labels = [
        f"{shortened(printable(str(name), 'column'), font, 1.9)}  ({number})"
        for number, name in enumerate(columns, 1)
    ]
    axes.set_yticks(range(size), labels, parse_math=False, size=font)
    numbered = range(0, size, 1 + size // 20)
    axes.set_xticks(numbered, [str(column + 1) for column in numbered], size=font)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    if size <= 10:
        for (row, column), value in np.ndenumerate(correlation):
            text = f"{round(value, 2) + 0.0:.2f}".replace("-", "−")
            colour = "white" if abs(value) > 0.6 else "black"
            axes.text(column, row, text, ha="center", va="center", size=7, color=colour)
    bar = sheet.axes(Box(2.45 + side + 0.12, 0.4, 0.11, side))
    sheet.figure.colorbar(image, bar, ticks=[-1, 0, 1], label="correlation")
    return sheet
