"""Result tables, in which users' text stays text."""

import re
from collections.abc import Collection
from pathlib import Path

import pandas as pd

MISSING = "n/a"

# A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first.
# Text that already has such apostrophes gets one more, so that reading undoes it exactly.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def guard(cell: object) -> object:
    if isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell):
        return "'" + cell
    return cell


def unguard(cell: object) -> object:
    if isinstance(cell, str) and cell.startswith("'") and guard(cell[1:]) == cell:
        return cell[1:]
    return cell


def tsv_text(table: pd.DataFrame) -> str:
    guarded = table.rename(columns=guard)
    for position, dtype in enumerate(guarded.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            guarded.isetitem(position, guarded.iloc[:, position].astype(object).map(guard))
    return guarded.to_csv(sep="\t", index=False, na_rep=MISSING, lineterminator="\n")


def read_tsv(path: Path, text_columns: Collection[str]) -> pd.DataFrame:
    """Read what ``tsv_text`` wrote, with ``text_columns`` kept as text (an ID such as 007)."""
    cells = pd.read_csv(path, sep="\t", dtype=str, keep_default_na=False, na_values=[MISSING])
    table = cells.rename(columns=unguard)
    for name in table:
        table[name] = table[name].map(unguard) if name in text_columns else _numbers(table[name])
    return table


def _numbers(cells: pd.Series) -> pd.Series:
    """Python parses a float exactly, which pandas does not in every release."""
    whole = all(isinstance(cell, str) and cell.lstrip("-").isdigit() for cell in cells)
    return cells.astype(object).astype("int64" if whole else "float64")
