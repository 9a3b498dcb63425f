"""Labels and pictures for a `Sheet`: as Matplotlib draws them, in a fraction of the time.

Both take a transform from inches to the display.
"""

from functools import cache, lru_cache
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.transforms import Affine2D
from numpy.typing import NDArray
from PIL import Image

DPI = 200

_Style = tuple[tuple[str, Any], ...]


class Label(Artist):
    """Text. The figures repeat most of theirs, so a bitmap gets a copy of what was set before."""

    def __init__(self, x: float, y: float, text: str, **style: Any) -> None:
        super().__init__()
        self._place, self._text, self._style = (x, y), text, tuple(style.items())

    def width(self) -> float:
        """In inches."""
        return float(_typeset(self._text, self._style).get_window_extent(_easel()).width / DPI)

    def draw(self, renderer: RendererBase) -> None:
        place = self.get_transform().transform(self._place)
        if isinstance(renderer, RendererAgg):
            pixels, offset = _stamp(self._text, self._style)
            x, y = np.rint(place + offset).astype(int)
            renderer.draw_image(renderer.new_gc(), x, y, pixels)
        else:
            x, y = place
            Text(x, y, self._text, figure=self.figure, **dict(self._style)).draw(renderer)


class Picture(Artist):
    """RGB or RGBA pixels, indexed (rightwards, upwards), between two corners. Never smoothed."""

    def __init__(self, corners: list[tuple[float, float]], pixels: NDArray[np.uint8]) -> None:
        super().__init__()
        self._corners = corners
        self._image = Image.fromarray(pixels.swapaxes(0, 1)).convert("RGBA")

    def draw(self, renderer: RendererBase) -> None:
        corners = np.sort(self.get_transform().transform(self._corners), axis=0)
        if isinstance(renderer, RendererAgg):
            low, high = np.rint(corners).astype(int)
            image = self._image.resize(tuple((high - low).clip(1)), Image.Resampling.NEAREST)
            renderer.draw_image(renderer.new_gc(), low[0], low[1], np.array(image))
        else:
            low, high = corners
            # Many PDF viewers blur small images, which would invent values between the voxels.
            size = np.multiply(self._image.size, max(600 // max(self._image.size), 1))
            image = self._image.resize(tuple(size), Image.Resampling.NEAREST)
            stretch = Affine2D().scale(*(high - low))
            renderer.draw_image(renderer.new_gc(), low[0], low[1], np.array(image), stretch)


@cache
def _easel() -> RendererAgg:
    """Matplotlib caches its typesetting per renderer, so one serves every label."""
    return RendererAgg(8 * DPI, 3 * DPI, DPI)


@cache
def _blank_figure() -> Figure:
    return Figure(dpi=DPI)


def _typeset(text: str, style: _Style) -> Text:
    return Text(0, 0, text, figure=_blank_figure(), **dict(style))


@lru_cache(maxsize=1024)
def _stamp(text: str, style: _Style) -> tuple[NDArray[np.uint8], NDArray]:
    """The label's pixels, bottom row first, and where they start from its anchor."""
    label, easel, margin = _typeset(text, style), _easel(), 6
    extent = label.get_window_extent(easel).padded(margin)
    offset = np.floor(extent.min)
    width, height = np.ceil(extent.max - offset).astype(int)
    corner = np.asarray(easel.buffer_rgba())[::-1][:height, :width]
    corner[:] = 0
    label.set_position(tuple(-offset))
    label.draw(easel)
    return corner.copy(), offset
