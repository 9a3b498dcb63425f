"""A workbook's sheets, whatever its format, and which of them is the table."""

import datetime
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice, tee

from waldmap.base.errors import InputError, suggest
from waldmap.cohort.table.cells import Exact, clean, exact


@dataclass
class Sheet:
    name: str
    visible: bool
    rows: Iterator[list[str]]  # from row 1, read on demand
    hidden: set[int] = field(default_factory=set)  # complete once ``rows`` is exhausted
    struck: set[int] = field(default_factory=set)  # likewise

    def has_rows(self, cells: int) -> bool:
        """Whether two rows, a header and one more, have so many cells."""
        self.rows, ahead = tee(self.rows)
        return len(list(islice((r for r in ahead if sum(map(bool, r)) >= cells), 2))) == 2


def choose(sheets: list[Sheet], wanted: str | None, source: str) -> Sheet:
    if wanted is not None:
        named = {sheet.name: sheet for sheet in sheets}
        if wanted not in named:
            raise InputError(
                f"table.sheet: {source} has no sheet '{wanted}'. {suggest(wanted, named)}"
            )
        return named[wanted]
    visible = [sheet for sheet in sheets if sheet.visible]
    # A sheet of notes, with one cell to a row, is no rival to a table.
    filled = [sheet for sheet in visible if sheet.has_rows(cells=2)]
    filled = filled or [sheet for sheet in visible if sheet.has_rows(cells=1)]
    if len(filled) > 1:
        names = ", ".join(repr(sheet.name) for sheet in filled)
        raise InputError(
            f"{source} has several sheets with tables: {names}. Name the one to read in "
            "table.sheet."
        )
    return (filled or sheets)[0]


def cell_text(value: object, number_format: str | None = None) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        text = exact(value)
        if text.isdigit() and number_format and re.fullmatch("0+", number_format):
            return Exact(text.zfill(len(number_format)))  # 7, shown as 007
        return text
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return clean(str(value))
