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
    table = pd.read_csv(
        path,
        sep="\t",
        dtype={guard(column): str for column in text_columns},
        keep_default_na=False,
        na_values=[MISSING],
        float_precision="round_trip",
    ).rename(columns=unguard)
    for column in text_columns:
        table[column] = table[column].map(unguard)
    return table
