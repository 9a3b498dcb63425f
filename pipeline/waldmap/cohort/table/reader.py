"""A table of subjects, with every cell as text and its row number in the file."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from waldmap.base.errors import InputError, suggest
from waldmap.base.prose import listing, quoted, rows_text
from waldmap.cohort.table import cells as text
from waldmap.cohort.table.decoding import decode, read_bytes
from waldmap.cohort.table.packages import Labels, package_of, read_package, sidecar_labels
from waldmap.cohort.table.records import Record, split_text
from waldmap.cohort.table.workbook import is_workbook, read_sheet

_SUMMARY_ROWS = {"total", "totals", "sum", "mean", "average", "median", "sd"}


@dataclass
class Table:
    """Cells as text. Nothing is typed until a model asks for a column."""

    source: str  # how messages name the table
    columns: dict[str, list[str]]
    rows: list[int]  # row numbers in the file; from 1 for a DataFrame
    header_row: int | None = None
    separator: str | None = None
    decimal: str | None = None  # only if the user gave it
    levels: dict[str, list[str]] = field(default_factory=dict)  # of categorical columns, in order
    repeated: frozenset[str] = frozenset()  # names that head more than one column
    warnings: list[str] = field(default_factory=list)
    labels: Labels = field(default_factory=dict)  # what a column's codes stand for
    labelled: bool = False  # whether the labels are the file's own, and so name the levels
    readings: dict[str, str] = field(default_factory=dict)  # what was not taken to the letter

    def __len__(self) -> int:
        return len(self.rows)

    def only(self, positions: Sequence[int]) -> "Table":
        columns = {name: [cells[i] for i in positions] for name, cells in self.columns.items()}
        return replace(self, columns=columns, rows=[self.rows[i] for i in positions])

    def column(self, given: object) -> str:
        """The name of the column that a setting means by ``given``, noted if it is another."""
        name = meant(given, self.columns)
        if name != column_name(given):
            self.readings[f"Name {column_name(given)}"] = f"read as the column {quoted(name)}"
        return name

    def name_problem(self, name: str, where: str) -> str | None:
        """Why ``name``, which the setting ``where`` uses, does not pick out one column."""
        if name in self.repeated:
            return f"{where}: several columns of {self.source} are named '{name}'. Rename them."
        if name in self.columns:
            return None
        hint = suggest(name, self.columns)
        if hint.startswith("Choose"):
            hint = f"Its columns are {listing([quoted(c) for c in self.columns], 20)}."
            if self.header_row is not None:
                hint += (
                    f" If those of row {self.header_row} are not the column names, "
                    "set table.header_row or table.separator."
                )
        return f"{where}: {self.source} has no column '{name}'. {hint}"

    @cached_property
    def proven_marks(self) -> set[str]:
        """The decimal marks that cells anywhere in the table show to be in use."""
        return text.proven_marks(cell for column in self.columns.values() for cell in column)

    def numbers(self, name: str) -> list[float | None]:
        """A column's values; None for a cell that is not a number beyond doubt."""
        cells = [c if c.isascii() else c.translate(text.NARROW) for c in self.columns[name]]
        if self.decimal:
            return [text.number(cell, self.decimal) for cell in cells]
        marks = text.proven_marks(cells)
        doubtful = {c[-4] for c in cells if ("." in c or "," in c) and text.is_ambiguous(c)}
        if doubtful and not marks:
            marks = self._usual_marks(cells)
        mark = "," if marks == {","} else "."
        # Nothing but a cell like 1,234.5 shows that a column groups its thousands.
        grouped = any("." in cell and "," in cell and text.is_number(cell) for cell in cells)
        if len(marks) == 1 and (grouped or doubtful <= marks):
            return [text.number(cell, mark) for cell in cells]
        if len(marks) > 1 and sum("," in c for c in cells) > sum("." in c for c in cells):
            mark = ","  # so that the few odd cells are the ones to be named
        return [
            None
            if text.is_ambiguous(cell) and (cell[-4] != mark or not marks)
            else text.number(cell, mark)
            for cell in cells
        ]

    def _usual_marks(self, cells: list[str]) -> set[str]:
        if not self.proven_marks:
            # 320 beside 1.234 and 15.000 is how whole numbers look with points between thousands.
            grouped = self.separator != "," and any(re.fullmatch(r"-?[1-9]\d*", c) for c in cells)
            return set() if grouped or self.separator == ";" else {"."}
        if len(self.proven_marks) > 1:
            return {"."} if self.separator == "," else set()
        return self.proven_marks


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    header_row: int | None = None,
) -> Table:
    """Read a text table, a workbook, or an SPSS or Stata file, whatever its name ends in.

    The keywords settle what the file leaves open. Without them, each is detected.
    A file that can be read in more than one way is refused.
    """
    source = os.fspath(path)
    if decimal not in (None, ".", ","):
        raise InputError(f"table.decimal must be '.' or ',', not {decimal!r}.")
    data = read_bytes(Path(source))
    warnings: list[str] = []
    if is_workbook(data):
        header, body = read_sheet(data, sheet, header_row, source, warnings)
        separator = None
    elif sheet is not None:
        raise InputError(f"table.sheet is set, but {source} is not a workbook. Remove it.")
    elif package := package_of(data):
        frame, labels = read_package(data, package, encoding, source)
        table = replace(table_from_frame(frame), source=source, decimal=decimal, labelled=True)
        table.labels = {column_name(name): codes for name, codes in labels.items()}
        return _with_filter_noted(table)
    else:
        content = decode(data, encoding, source, warnings)
        header, body, separator = split_text(content, separator, header_row, source)
    if again := [record.row for record in body if record.cells == header.cells]:
        raise InputError(
            f"{source}: the header comes again in {rows_text(again)}. Delete the repeat."
        )
    warnings += _doubt_rows(body, source)
    cells = [list(column) for column in zip(*(record.cells for record in body), strict=True)]
    columns, repeated = _named(header.cells, cells)
    rows = [record.row for record in body]
    table = Table(source, columns, rows, header.row, separator, decimal, {}, repeated, warnings)
    table.labels = sidecar_labels(source, warnings)
    return _with_filter_noted(table)


def _with_filter_noted(table: Table) -> Table:
    """SPSS's Select Cases keeps every row, and marks those that it hides in a column."""
    kept = table.numbers("filter_$") if "filter_$" in table.columns else []
    rows = [row for row, mark in zip(table.rows, kept, strict=False) if not mark]
    if 0 < len(rows) < len(table):
        table.warnings.append(
            f"{table.source}: all {len(table):,} rows are read, although SPSS's filter (column "
            f"'filter_$') hides {rows_text(rows)}. Delete those that are not in the study."
        )
    return table


def _doubt_rows(body: list[Record], source: str) -> list[str]:
    """Warnings for rows that may not be subjects."""
    summaries = [r for r in body[-5:] if r.cells[0].casefold().rstrip(":") in _SUMMARY_ROWS]
    comments = [r for r in body if r.cells[0].startswith("#")]
    doubts = {"a summary": summaries, "a comment": comments if len(comments) < len(body) else []}
    return [
        f"{source}: what looks like {kind} ({quoted(records[0].cells[0])}) in "
        f"{rows_text([record.row for record in records])} is read as data. "
        "Delete any row that is not a subject."
        for kind, records in doubts.items()
        if records
    ]


def table_from_frame(frame: pd.DataFrame) -> Table:
    """Put a DataFrame under the same rules as a file.

    Floats stay exact, categorical columns keep their level order, booleans become 0 and 1,
    and a named index becomes a column. Rows are numbered from 1.
    """
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"The table must be a pandas DataFrame, not {type(frame).__name__}.")
    if len(frame) == 0:
        raise InputError("The table has no rows. It needs one per subject.")
    if named := [n for n in frame.index.names if n is not None and n not in frame.columns]:
        frame = frame.reset_index(named)
    series = [frame.iloc[:, position] for position in range(frame.shape[1])]
    names = [column_name(name) for name in frame.columns]
    columns, repeated = _named(names, [[_cell(v) for v in column.array] for column in series])
    levels = {
        name: [_cell(level) for level in column.cat.categories]
        for name, column in zip(names, series, strict=True)
        if isinstance(column.dtype, pd.CategoricalDtype)
    }
    rows = list(range(1, len(frame) + 1))
    return Table("the table", columns, rows, levels=levels, repeated=repeated)


def _cell(value: Any) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, Integral | np.bool_):
        return text.exact(int(value))
    if isinstance(value, Real | Decimal):
        return text.exact(float(value))
    return text.clean(str(value))


def column_name(name: object) -> str:
    """One spelling for names that look alike: composed accents, single spaces."""
    return " ".join(unicodedata.normalize("NFC", str(name)).split())


def meant(given: object, names: Collection[str]) -> str:
    """``given``, unless it is none of ``names`` and exactly one of them is a spelling of it."""
    name = column_name(given)
    alike = [other for other in names if name not in names and name_core(other) == name_core(name)]
    return alike[0] if len(alike) == 1 else name


def name_core(name: str) -> str:
    """Without case, separators, and R's X before a digit. 1_2 is not 12, and CD4- is not CD4."""
    name = unicodedata.normalize("NFKC", name).casefold()
    parts = re.findall(r"\d+|[^\s._,()\[\]/]", re.sub(r"(?<=\w) ?- ?(?=\w)", " ", name))
    return re.sub(r"^x (?=\d)", "", " ".join(parts))


def _named(
    header: Sequence[str], cells: Sequence[list[str]]
) -> tuple[dict[str, list[str]], frozenset[str]]:
    names = [column_name(name) for name in header]
    columns: dict[str, list[str]] = {}
    for position, (name, column) in enumerate(zip(names, cells, strict=True), 1):
        if not name and not any(column):
            continue
        if not name or name in columns:
            name = f"{name or 'column'}_{position}"
            while name in names:
                name += "_"
        columns[name] = column
    return columns, frozenset(name for name, count in Counter(names).items() if count > 1)
