"""What a fit costs, and how to cut work into blocks. Results never depend on it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeVar

import numpy as np

if TYPE_CHECKING:
    from waldmap.stats.prepared import Model

Rows = TypeVar("Rows")

SHORTEST_BLOCK, LONGEST_BLOCK = 0.004, 0.4  # seconds
BLOCKS_PER_THREAD = 4
# Lanes run empty at the end of a block of fits, which costs little only if it has this many.
FEWEST_FITS = 512
CACHED_ROWS = 5000  # with more, a pass over the rows waits for memory


def seconds_per_pattern(rows: int, p: int) -> float:
    """Of a fit on one core, for this many distinct rows and a usual mix of ``p`` columns."""
    per_row = (16 + 5 * p + 0.15 * p * p) * (1 if rows < CACHED_ROWS else 1.2)
    return 1e-9 * (rows * per_row + 20 * p**3)


def seconds_per_fit(model: "Model") -> float:
    """The same, given which columns vary within cells, and what the fit needs."""
    (rows, varying), p = model.equations.rows.values.shape, model.rows.shape[1]
    search = (22 + 0.9 * varying**2) * (0.45 if model.nodes else 1)
    adjusted = len(model.contrasts) > 0
    finish = 14 + 0.8 * varying**2 + 0.03 * varying**3 if adjusted else 8 + 0.3 * varying**2
    return 1e-9 * (rows * (search + finish) + 22 * p**3)


def sums_per_draw(p: int, k: int, q: int) -> int:
    """The rows of the score's tables, for p columns in the null model and q drawn, k tested."""
    return q + q * p + q * (q + 1) // 2 + k * (k + 1) * (k + 2) // 6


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
