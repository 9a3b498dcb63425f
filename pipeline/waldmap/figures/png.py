"""PNG files. Pillow takes longer to compress a figure than Matplotlib takes to draw it."""

import struct

import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray

_UP = 2  # the filter that stores each row's difference from the row above


def png_bytes(pixels: NDArray[np.uint8], dpi: int) -> bytes:
    """``pixels`` is indexed (row, column, RGB or RGBA). Alpha is dropped."""
    height, width, _ = pixels.shape
    rows = np.empty((height, 1 + 3 * width), np.uint8)
    rows[:, 0] = _UP
    for channel in range(3):
        rows[:, 1 + channel :: 3] = pixels[..., channel]
    rows[1:, 1:] -= rows[:-1, 1:].copy()
    per_metre = round(dpi / 0.0254)
    chunks = [
        b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 2, 0, 0, 0),
        b"pHYs" + struct.pack(">IIB", per_metre, per_metre, 1),
        b"IDAT" + isal_zlib.compress(rows.data, 2),
        b"IEND",
    ]
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", isal_zlib.crc32(chunk))
        for chunk in chunks
    )
