"""Plot a table of the error study, as a PNG file beside it."""

import argparse
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from calibrations.error import ALPHA, CORRECTIONS, HIGH

NAMES = {"peak": "peak", "size": "cluster size", "mass": "cluster mass", "tfce": "TFCE"}
_BLUE, _ORANGE, _GREY = "#1f6fb2", "#d55e00", "#444444"


def plot_errors(path: Path) -> None:
    """A strip per correction, with a point per model. Equal rates are stacked."""
    table, figure = pd.read_csv(path, sep="\t"), Figure((7.2, 3.6), layout="constrained")
    axes, strips = figure.add_subplot(), []
    for row, name in enumerate(CORRECTIONS):
        first, again = table[name], table[f"again_{name}"]
        equal = first.groupby(first)
        stacked = equal.cumcount() - (equal.transform("size") - 1) / 2
        height = row + stacked * min(0.085, 0.8 / equal.size().max())
        strips.append(pd.DataFrame({"first": first, "again": again, "height": height, "row": row}))
    points = pd.concat(strips)
    high = points[points[["first", "again"]].max(axis=1) > HIGH]
    axes.scatter("first", "height", 14, _BLUE, data=points, lw=0, zorder=3, label="one model")
    if len(high):
        below = high["row"] + 0.42
        axes.plot([high["first"], high["again"]], [high["height"], below], c=_ORANGE, lw=0.6)
        label = "the same model, on fresh data sets"
        axes.scatter(high["again"], below, 14, _ORANGE, marker="D", lw=0, zorder=3, label=label)
    for rate, style, text in ((100 * ALPHA, "-", "nominal"), (HIGH, "--", "tolerated")):
        axes.axvline(rate, color=_GREY, ls=style, lw=0.8)
        axes.text(rate, -0.65, f"{rate:g}%, {text}", color=_GREY, ha="center", va="bottom")
    axes.set_yticks(range(len(CORRECTIONS)), [NAMES[name] for name in CORRECTIONS])
    axes.set(
        xlabel="Null data sets with any false finding (%)", ylim=(len(CORRECTIONS) - 0.35, -0.6)
    )
    axes.set_xlim(left=-0.2)
    axes.tick_params(left=False)
    axes.spines[["left", "top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(path.with_suffix(".png"), dpi=150)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", type=Path, help="such as docs/data/error.tsv")
    plot_errors(parser.parse_args().table)
