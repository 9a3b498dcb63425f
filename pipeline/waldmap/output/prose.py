"""Numbers as they read in a sentence."""

from collections.abc import Mapping
from typing import Any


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


def wald_symbol(config: Mapping[str, Any]) -> str:
    """The tilde marks a statistic built on a bias-reduced estimate."""
    return "t" if config["estimator"] == "ml" else "t̃"
