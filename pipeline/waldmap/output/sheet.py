"""A figure laid out in inches from its top left corner.

All pictures share one invisible Axes, since an Axes each would take most of the drawing time.
"""

from functools import cache
from io import BytesIO
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray
from PIL import Image

from waldmap.output.colours import Scale
from waldmap.output.scene import Scene

WIDTH = 7.2  # two columns of a journal
MARGIN = 0.1
DPI = 200
STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "pdf.fonttype": 42,
    "svg.hashsalt": "waldmap",
}
_UNDATED: dict[str, dict[str, None]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


class Box(NamedTuple):
    left: float
    top: float
    width: float
    height: float

    @property
    def right(self) -> float:
        return self.left + self.width

    @property
    def bottom(self) -> float:
        return self.top + self.height

    @property
    def centre(self) -> tuple[float, float]:
        return self.left + self.width / 2, self.top + self.height / 2


class Sheet:
    def __init__(self, height: float) -> None:
        self.figure = Figure(figsize=(WIDTH, height), dpi=DPI)
        self.height = height
        FigureCanvasAgg(self.figure)
        self._page = self.figure.add_axes((0, 0, 1, 1), xlim=(0, WIDTH), ylim=(height, 0))
        self._page.set_axis_off()

    def text(self, x: float, y: float, text: str, **style: Any) -> None:
        self._page.text(x, y, text, **{"ha": "center", "va": "center", **style})

    def title(self, text: str) -> None:
        """A heading that may hold the user's text, cut to fit."""
        heading = self._page.text(
            MARGIN, 0.17, text, va="center", size=10, weight="bold", parse_math=False
        )
        while heading.get_window_extent().width > (WIDTH - 2 * MARGIN) * DPI:
            text = text[: int(0.9 * len(text))]
            heading.set_text(text + "…")

    def notes(self, *lines: str) -> None:
        """Small print at the foot."""
        for row, line in enumerate(reversed(lines)):
            y = self.height - 0.1 - 0.135 * row
            self.text(MARGIN, y, line, ha="left", size=7, color="0.25")

    def axes(self, box: Box) -> Axes:
        bottom = 1 - box.bottom / self.height
        size = box.width / WIDTH, box.height / self.height
        return self.figure.add_axes((box.left / WIDTH, bottom, *size))

    def view(
        self, cell: Box, scene: Scene, axis: int, picture: NDArray, caption: str = "", size: int = 8
    ) -> Box:
        """A cropped picture across ``axis``, to scale on black, with its directions marked."""
        self._page.add_artist(Rectangle(cell[:2], *cell[2:], color="black", lw=0, zorder=-1))
        across, up = (other for other in range(3) if other != axis)
        side, foot = size * (0.02 if scene.oriented else 0.03), size * 0.022 * bool(caption)
        rim = size * (0.02 if axis == 2 else 0.005)
        room = Box(
            cell.left + side, cell.top + rim, cell.width - 2 * side, cell.height - 2 * rim - foot
        )
        millimetres = picture.shape[:2] * scene.grid.spacing[[across, up]]
        width, height = millimetres * min(room[2:] / millimetres)
        x, y = room.centre
        placed = Box(x - width / 2, y - height / 2, width, height)
        self._image(placed, picture)
        marks = {"color": "white", "size": size, "weight": "bold"}
        low, high = scene.ends(across)
        self.text(placed.left - side / 2, y, low, **marks)
        self.text(placed.right + side / 2, y, high, **marks)
        if axis == 2:
            low, high = scene.ends(up)
            self.text(x, placed.bottom + rim / 2, low, **marks)
            self.text(x, placed.top - rim / 2, high, **marks)
        if caption:
            self.text(x, cell.bottom - 0.6 * foot, caption, color="white", size=size)
        return placed

    def outline(self, placed: Box, region: NDArray[np.bool_], colour: str, width: float) -> None:
        """Trace the voxel edges round a region of the picture that `view` placed."""
        padded = np.pad(region, 1)
        upright = np.argwhere(np.diff(padded, axis=0)[:, 1:-1])[:, None] + [(0, 0), (0, 1)]
        level = np.argwhere(np.diff(padded, axis=1)[1:-1])[:, None] + [(0, 0), (1, 0)]
        edges = np.concatenate([upright, level]) / region.shape
        corner, extent = (placed.left, placed.bottom), (placed.width, -placed.height)
        self.lines(edges * extent + corner, colour, width)

    def lines(self, segments: NDArray, colour: str, width: float) -> None:
        # One broken line draws far faster than thousands of short ones.
        broken = np.pad(segments, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2)
        lines = LineCollection([broken], colors=colour, linewidths=width, capstyle="projecting")
        self._page.add_collection(lines, autolim=False)

    def colour_bar(self, bar: Box, scale: Scale, label: str) -> None:
        """A horizontal bar, with its ticks and then its label below. Hidden values are grey."""
        low = -scale.limit if scale.signed else scale.threshold
        values = np.linspace(low, scale.limit, 512)[:, None]
        self._image(bar, scale.paint(np.full(values.shape, 225, np.uint8), values))
        locator = MaxNLocator(8 if scale.signed else 6, integer=not scale.signed, steps=[1, 2, 5])
        span = scale.limit - low
        ticks = [t for t in locator.tick_values(low, scale.limit) if low <= t <= scale.limit]
        if not scale.signed:
            ticks = [low, *(tick for tick in ticks if tick - low > span / 12)]
        places = [bar.left + bar.width * (tick - low) / span for tick in ticks]
        self.lines(np.array([[(x, bar.bottom), (x, bar.bottom + 0.03)] for x in places]), "k", 0.5)
        for x, tick in zip(places, ticks, strict=True):
            self.text(x, bar.bottom + 0.105, f"{tick:g}".replace("-", "−"), size=7)
        self.text(bar.centre[0], bar.bottom + 0.255, label)

    def _image(self, box: Box, picture: NDArray) -> None:
        """``picture`` is indexed (rightwards, upwards, colour)."""
        self._page.imshow(
            picture.swapaxes(0, 1),
            origin="lower",
            extent=(box.left, box.right, box.bottom, box.top),
            aspect="auto",
            interpolation="none",
        )


class Printer:
    """Turns sheets into files. Matplotlib caches typeset text per renderer, so they are kept."""

    def __init__(self) -> None:
        self._renderer = cache(RendererAgg)

    def render(self, sheet: Sheet, file_format: str) -> bytes:
        file = BytesIO()
        if file_format == "png":
            renderer = self._renderer(*map(round, sheet.figure.bbox.size), DPI)
            renderer.clear()
            sheet.figure.draw(renderer)
            pixels = Image.fromarray(np.asarray(renderer.buffer_rgba())).convert("RGB")
            pixels.save(file, "png", dpi=(DPI, DPI), compress_level=3)
        else:
            sheet.figure.savefig(file, format=file_format, metadata=_UNDATED[file_format])
        return file.getvalue()


def printable(text: str, fallback: str) -> str:
    """The user's text, unless the font would draw boxes for it."""
    font = get_font(findfont(FontProperties(weight="bold")))
    return text if all(font.get_char_index(ord(letter)) for letter in text) else fallback
