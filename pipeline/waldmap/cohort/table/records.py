"""Where a table's header and cells are: separators, quotes, titles and ragged rows."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from statistics import median_high

from waldmap.base.errors import InputError
from waldmap.base.prose import counted, listing, quoted, rows_text
from waldmap.cohort.table.cells import clean, is_number

SPACES = " "
_NAMES = {"\t": "tab", ";": "semicolon", "|": "pipe", ",": "comma", SPACES: "space"}
_SPELLED = {name: mark for mark, name in _NAMES.items()} | {"\\t": "\t", "whitespace": SPACES}
_DECLARED = re.compile(r'"?sep=([^\r\n])"?[\t,; ]*(?=[\r\n])', re.IGNORECASE)
_WORD = re.compile(r'"((?:[^"\\]|""|\\.)*)"(?!\S)|(\S+)')
_SAMPLE_ROWS = 200
_COMMENT = ("#", "//", "%")


@dataclass
class Record:
    row: int  # as an editor or a spreadsheet numbers it
    cells: list[str]

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))


def split_text(
    text: str, separator: str | None, header_row: int | None, source: str
) -> tuple[Record, list[Record], str]:
    """The header, the rows below it (all of the header's length) and the separator."""
    if declared := _DECLARED.match(text):
        separator, text = separator or declared[1], text[declared.end() :]
    separator = _SPELLED.get(separator.lower(), separator) if separator else None
    if separator is not None and (len(separator) > 1 or separator in '"\r\n'):
        raise InputError(
            f"table.separator: {quoted(separator)} is neither one character nor one of "
            f"{', '.join(_NAMES.values())}."
        )
    try:
        separator = separator or _find_separator(text, header_row)
        records = _records(text, separator)
    except csv.Error as error:
        raise InputError(
            f'{source} cannot be split into cells ({error}). Look for a quote (") that is '
            "never closed."
        ) from None
    header, body = split_header(records, header_row, source)
    _refuse_swallowed_rows(records, len(header.cells), separator, source)
    if separator != "," and _has_row_names(text, header, body):
        header.cells.insert(0, "")
    return header, _aligned(header, body, separator, source), separator


def _records(text: str, separator: str, limit: int | None = None) -> list[Record]:
    lines = islice(io.StringIO(text, newline=""), limit)
    records = []
    if separator == SPACES:
        for row, line in enumerate(lines, 1):
            words = (bare or re.sub(r'["\\]"', '"', inner) for inner, bare in _WORD.findall(line))
            records.append(Record(row, [clean(word) for word in words]))
    else:
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        row = 1
        for cells in reader:
            records.append(Record(row, [clean(cell) for cell in cells]))
            row = reader.line_num + 1
    return [record for record in records if record.filled]


def _find_separator(text: str, header_row: int | None) -> str:
    """The first separator that splits most rows, unless another explains the file better."""
    readings = []
    for separator in _NAMES:
        records = _records(text, separator, (header_row or 0) + _SAMPLE_ROWS)
        records = [record for record in records if record.row >= (header_row or 0)]
        records = records if header_row else _below_comments(records)
        if 2 * sum(len(record.cells) > 1 for record in records) <= len(records):
            continue
        start = 0 if header_row else _header_position(records)
        header, body = records[start], records[start + 1 :]
        regular = all(len(record.cells) == len(header.cells) for record in body)
        numbers = sum(is_number(cell) for record in body for cell in record.cells[:100])
        readings.append((separator, header.row, regular, start == 0, numbers))
    if not readings:
        return "\t"  # one column
    best, row, regular, untitled, most = readings[0]
    for separator, other_row, other_regular, _, numbers in readings[1:]:
        if separator == SPACES and regular and untitled:
            continue  # spaces inside cells are ordinary
        if other_regular and (other_row <= row or not regular) and numbers > most:
            best, most = separator, numbers
    return best


def split_header(
    records: list[Record], header_row: int | None, source: str
) -> tuple[Record, list[Record]]:
    """The header and the rows below it, from rows that are not blank."""
    if not records:
        raise InputError(f"{source} is empty. It needs a header and a row per subject.")
    records = records if header_row else _below_comments(records)
    rows = [record.row for record in records]
    if header_row is not None and header_row not in rows:
        raise InputError(
            f"table.header_row: row {header_row} of {source} is blank or does not exist. "
            f"The file has text in {rows_text(rows)}."
        )
    start = rows.index(header_row) if header_row else _header_position(records[:_SAMPLE_ROWS])
    if start + 1 == len(records):
        raise InputError(f"{source} has no rows below its header (row {rows[start]}).")
    return records[start], records[start + 1 :]


def _below_comments(records: list[Record]) -> list[Record]:
    """Without the comments at the top, whatever they hold, unless the last is the header."""
    start = next((i for i, r in enumerate(records) if not r.cells[0].startswith(_COMMENT)), 0)
    if start == 0 or start + 1 == len(records):
        return records
    first = records[start]
    # A header may start with # itself, and then data follow it at once.
    is_data = _has_numbers(first) or (
        len(first.cells) == len(records[start - 1].cells) and not _has_numbers(records[start + 1])
    )
    return records[start - is_data :]


def _header_position(records: list[Record]) -> int:
    """Of the well-filled rows above the first row of numbers, the one that fits the rest best."""
    usual = median_high(record.filled for record in records[len(records) // 2 :])
    width = _usual_width(records[len(records) // 2 :])
    candidates: list[int] = []
    for position, record in enumerate(records):
        if 2 * record.filled <= usual and (record.cells[0] or record.filled + 1 < usual):
            continue
        if _has_numbers(record):
            if candidates and not _is_remark(records, candidates[-1]):
                break
            if usual <= record.filled <= width and not _is_remark(records, position):
                return candidates[-1] if candidates else position
        else:
            candidates.append(position)

    def fitness(position: int) -> tuple[bool, bool, int]:
        record = records[position]
        filled = min(usual, record.filled + (not record.cells[0]))
        return not _is_remark(records, position), len(record.cells) <= width, filled

    return max(candidates, key=fitness, default=0)


def _is_remark(records: list[Record], position: int) -> bool:
    """Whether a row is a comment or stands apart, and a row that could be the header follows."""
    record, *following = records[position : position + 3]
    if len(following) < 2 or _has_numbers(following[0]):
        return False
    apart = record.row + 1 < following[0].row == following[1].row - 1
    return record.cells[0].startswith("#") or (apart and _has_numbers(following[1]))


def _has_numbers(record: Record) -> bool:
    return any(map(is_number, record.cells))


def _usual_width(records: list[Record]) -> int:
    return Counter(len(record.cells) for record in records).most_common(1)[0][0]


def _refuse_swallowed_rows(records: list[Record], width: int, separator: str, source: str) -> None:
    """A stray quote makes the rows after it part of one cell, and they would vanish."""
    for record in records:
        for cell in record.cells:
            if "\n" in cell or "\r" in cell:
                lines = cell.splitlines()
                if cell.count(separator) >= (width - 1) * (len(lines) - 1):
                    raise InputError(
                        f'{source}, row {record.row}: a quote (") opens a cell that takes in the '
                        f"next {counted(len(lines) - 1, 'row')}. Remove or close the quote; if "
                        "the cell really has several lines, save the table as xlsx."
                    )


def _has_row_names(text: str, header: Record, body: list[Record]) -> bool:
    """R's write.table starts each row with a quoted name that has no heading."""
    lines = io.StringIO(text, newline="").readlines()
    return all(
        len(record.cells) == len(header.cells) + 1
        and record.cells[-1]
        and lines[record.row - 1].startswith('"')
        for record in body
    )


def _aligned(header: Record, body: list[Record], separator: str, source: str) -> list[Record]:
    width = len(header.cells)
    named = max(position for position, name in enumerate(header.cells, 1) if name)
    usual = _usual_width(body)
    # Where the last column has gaps, a spare empty cell may be one of them, pushed out of line.
    gaps = any(len(record.cells) == usual and not any(record.cells[named - 1 :]) for record in body)
    ragged = [
        record
        for record in body
        if len(record.cells) < named
        or any(record.cells[width:])
        or (gaps and len(record.cells) > max(width, usual))
    ]
    if ragged:
        found = [f"row {record.row} has {len(record.cells)}" for record in ragged]
        raise InputError(
            f"{source}: the header (row {header.row}) has {counted(named, 'cell')}, split at each "
            f"{_NAMES.get(separator, repr(separator))}, but {listing(found)}. Give every row a "
            "cell per column (n/a if it is missing), quote cells that hold the separator, and "
            "delete notes below the table; or set table.separator or table.header_row."
        )
    return [Record(record.row, (record.cells + [""] * width)[:width]) for record in body]
