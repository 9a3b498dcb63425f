"""Progress of long steps, on standard error."""

import sys
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm


def progress(items: Iterable[Any] | None, what: str, total: int | None = None) -> tqdm:
    """A bar that goes once the step is done. A log gets a line a minute in its place."""
    if sys.stderr is not None and sys.stderr.isatty():
        # A delayed bar shows only at an update, and the first block of a fit may be long in coming.
        delay = 0 if items is None else 1
        return tqdm(items, what, total, unit="", delay=delay, mininterval=0.2, leave=False)
    line = "{desc}: {n_fmt} of {total_fmt} after {elapsed}, {remaining} to go"
    timing = {"delay": 60, "mininterval": 60, "maxinterval": 600}
    return tqdm(items, what, total, bar_format=line, file=_Lines(), leave=False, **timing)


class _Lines:
    """Drops the carriage returns and blanks with which a bar redraws itself."""

    def write(self, text: str) -> None:
        if text.strip() and sys.stderr is not None:
            print(text.strip(), file=sys.stderr)
