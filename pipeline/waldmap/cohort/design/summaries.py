"""How each used column was read, in a line that makes a wrong reading plain."""

import pandas as pd

from waldmap.base.prose import listing, quoted


def describe(column: pd.Series) -> str:
    counts = column.value_counts(sort=False)
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = [f"{quoted(level)} ({count:,})" for level, count in counts.items()]
        return f"categories {listing(levels, 12)}"
    if len(counts) <= 8:
        values = [f"{value:.6g} ({count:,})" for value, count in counts.sort_index().items()]
        return f"numbers {', '.join(values)}"
    return f"numbers from {column.min():.6g} to {column.max():.6g}, median {column.median():.6g}"
