"""The cells of an xlsx sheet, as text."""

import datetime
import io
import re
import warnings
import zipfile
from contextlib import closing
from itertools import islice
from typing import Any

from waldmap.base.errors import InputError, suggest
from waldmap.cohort.table.cells import Exact, clean, exact
from waldmap.cohort.table.decoding import MAX_TABLE_BYTES
from waldmap.cohort.table.records import Record


def read_sheet(data: bytes, sheet: str | None, source: str) -> list[Record]:
    """The rows that are not blank, all of one length."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl reports styles that it would not save
            records = _read(data, sheet, source)
    except InputError:
        raise
    except Exception as error:  # a damaged archive can raise nearly anything
        raise InputError(
            f"{source} is not a readable xlsx workbook ({error}). Save it again as xlsx or CSV."
        ) from None
    width = max((len(record.cells) for record in records), default=0)
    return [Record(r.row, r.cells + [""] * (width - len(r.cells))) for r in records]


def _read(data: bytes, sheet: str | None, source: str) -> list[Record]:
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_TABLE_BYTES:
            raise InputError(
                f"{source} unpacks to more than a table may hold ({MAX_TABLE_BYTES >> 20} MiB). "
                "Keep only the sheet and columns that the study needs."
            )
    with (
        closing(load_workbook(io.BytesIO(data), read_only=True, data_only=True)) as values,
        closing(load_workbook(io.BytesIO(data), read_only=True)) as formulas,
    ):
        name = _choose(formulas.worksheets, sheet, source)
        records = []
        rows = zip(_rows(values[name]), _rows(formulas[name]), strict=True)
        for row, (stored, typed) in enumerate(rows, 1):
            cells = [_text(*pair) for pair in zip(stored, typed, strict=True)]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                records.append(Record(row, cells))
        return records


def _rows(sheet: Any) -> Any:
    sheet.reset_dimensions()  # some writers declare too small a range
    return sheet.iter_rows()


def _choose(sheets: list[Any], wanted: str | None, source: str) -> str:
    names = [sheet.title for sheet in sheets]
    if wanted is not None:
        if wanted not in names:
            raise InputError(
                f"table.sheet: {source} has no sheet '{wanted}'. {suggest(wanted, names)}"
            )
        return wanted
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    # A sheet of notes, with one cell to a row, is no rival to a table.
    filled = [sheet.title for sheet in visible if _has_rows(sheet, cells=2)]
    filled = filled or [sheet.title for sheet in visible if _has_rows(sheet, cells=1)]
    if len(filled) > 1:
        raise InputError(
            f"{source} has several sheets with tables: {', '.join(map(repr, filled))}. "
            "Name the one to read in table.sheet."
        )
    return (filled or names)[0]


def _has_rows(sheet: Any, cells: int) -> bool:
    """Whether two rows, a header and one more, have so many cells."""
    rows = (row for row in _rows(sheet) if sum(c.value is not None for c in row) >= cells)
    return len(list(islice(rows, 2))) == 2


def _text(stored: Any, typed: Any) -> str:
    value = stored.value
    if value is None:
        # A formula that was never calculated is not a missing value.
        uncalculated = typed.data_type == "f" and stored.data_type not in ("s", "str")
        return "#UNCALCULATED!" if uncalculated else ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        text = exact(value)
        if text.isdigit() and re.fullmatch("0+", stored.number_format or ""):
            return Exact(text.zfill(len(stored.number_format)))  # 7, shown as 007
        return text
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return clean(str(value))
