"""The check of ``figures.slice``, light enough to run before anything is fitted."""

from itertools import product

import numpy as np
from numpy.typing import ArrayLike


def check_slice(slice: float | None, shape: tuple[int, ...], affine: ArrayLike) -> list[str]:
    """The problems with a sagittal slice at world x = ``slice`` mm. None has none.

    ``affine`` maps voxels to millimetres, as `Grid.affine_mm` does.
    """
    if slice is None:
        return []
    corners = np.array(list(product(*[(-0.5, size - 0.5) for size in shape[:3]], [1])))
    x = corners @ np.asarray(affine)[0]
    if x.min() <= slice <= x.max():
        return []
    return [
        f"figures.slice is {slice:g}, but the images reach only from x = {x.min():g} to "
        f"{x.max():g} mm. Give the slice's world x in mm, not its index, or leave the key out."
    ]
