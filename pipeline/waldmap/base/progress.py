"""Progress of long steps, on standard error."""

import sys
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm


def progress(items: Iterable[Any] | None, what: str, total: int | None = None) -> tqdm:
    """A bar that stays silent through short steps, and is sparing where it goes to a log."""
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    return tqdm(
        items,
        desc=what,
        total=total,
        unit="",
        delay=2,
        mininterval=0.2 if on_terminal else 5,
        maxinterval=60,
    )
