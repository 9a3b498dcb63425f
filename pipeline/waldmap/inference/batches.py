"""How to cut work into blocks. Results never depend on it."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from waldmap.stats.prepared import Model

Rows = TypeVar("Rows")

SHORTEST_BLOCK, LONGEST_BLOCK = 0.004, 0.4  # seconds
BLOCKS_PER_THREAD = 4
# Lanes run empty at the end of a block of fits, which costs little only if it has this many.
FEWEST_FITS = 512


def seconds_per_fit(model: Model) -> float:
    """A rough figure, good enough to size blocks."""
    rows, p = model.rows.shape
    return 5e-7 + 1e-9 * rows * (p + 2) ** 2


def split(items: int, seconds_each: float, threads: int, fewest: int = 1) -> list[slice]:
    """Blocks of equal size: long enough to hide Dask's overhead, short enough to share out.

    Unless a thread would be idle, each holds about ``fewest`` items or more.
    """
    total = items * seconds_each
    rounds = min(BLOCKS_PER_THREAD, total / (SHORTEST_BLOCK * threads))
    rounds = max(rounds, total / (LONGEST_BLOCK * threads))
    rounds = max(1, min(rounds, items / (fewest * threads)))
    count = min(items, int(rounds) * threads)
    return [slice(i * items // count, (i + 1) * items // count) for i in range(count)]


def joined(parts: Sequence[Rows]) -> Rows:
    """One dataclass of arrays from several, which each hold some of the rows."""
    return type(parts[0])(
        *map(np.concatenate, zip(*(vars(p).values() for p in parts), strict=True))
    )
