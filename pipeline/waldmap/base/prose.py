"""Numbers, lists and users' text as they read in a sentence."""

from collections.abc import Sequence
from itertools import islice


def number(value: float) -> str:
    """Three significant digits, but every digit before the point."""
    if value != value:
        return "n/a"
    return (f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value + 0:.3g}").replace("-", "−")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def percent(share: float) -> str:
    """Only none is 0%, and only all is 100%."""
    if 0 < share < 0.01:
        return "under 1%"
    return "over 99%" if 0.99 < share < 1 else f"{share:.0%}"


def listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def listing(items: Sequence[object], limit: int = 8, separator: str = ", ") -> str:
    """The first few items, and how many more there are."""
    shown = separator.join(str(item) for item in islice(items, limit))
    return shown if len(items) <= limit else f"{shown}{separator}and {len(items) - limit:,} more"


def rows_text(rows: Sequence[int], limit: int = 8) -> str:
    return f"{'row' if len(rows) == 1 else 'rows'} {listing(rows, limit)}"


def quoted(text: str) -> str:
    """A user's text for a message: bounded, with control characters spelled out."""
    return repr(str(text) if len(text) <= 60 else text[:59] + "…")
