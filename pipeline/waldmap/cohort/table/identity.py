"""Which column names the subjects."""

import re
from collections import defaultdict
from collections.abc import Sequence

from waldmap.base.prose import listing, quoted, rows_text
from waldmap.cohort.table.cells import is_missing
from waldmap.cohort.table.reader import Table

# In order of preference, without case and punctuation.
_ID_NAMES = (
    *("participantid", "subjectid", "subjid", "subid", "patientid", "id"),
    *("participant", "subject", "subj", "sub", "patient"),
)
_ENDS_IN_ID = re.compile(r".*([\W_][iI][dD]|[a-z]I[dD])")


def identify(
    table: Table, path_columns: Sequence[str], problems: list[str], warnings: list[str]
) -> tuple[str, list[str]]:
    """The name of the ID column, and every row's ID as text."""
    plain = {re.sub(r"[\W_]", "", name.casefold()): name for name in reversed(table.columns)}
    usual = [plain[name] for name in _ID_NAMES if name in plain]
    usual = [name for name in usual if not all(map(is_missing, table.columns[name]))]
    likely = [name for name in table.columns if _ENDS_IN_ID.fullmatch(name)]
    in_path = [name for name in usual + likely if name in path_columns]

    suspect = next((name for name in in_path + usual if name in usual), None)
    repeats = _repeats(table, suspect) if suspect else {}
    if suspect and repeats:
        where = listing([f"{quoted(cell)} ({rows_text(rows)})" for cell, rows in repeats.items()])
        joined = _joined(table, path_columns)
        if suspect not in path_columns or len(set(joined)) < len(table):
            problems.append(
                f"{table.source}, column '{suspect}': duplicate IDs: {where}. "
                "Keep one row per subject, each with an ID of its own."
            )
            return suspect, _ids(table, suspect)
        warnings.append(
            f"{table.source}, column '{suspect}': {where} come more than once, with different "
            "images. The model takes every row for an independent subject."
        )
    for name in [*in_path, *usual[:1], *likely, *path_columns]:
        gaps = any(map(is_missing, table.columns[name]))
        if (name in usual or name in path_columns or not gaps) and not _repeats(table, name):
            return name, _ids(table, name)
    joined = _joined(table, path_columns)
    if len(path_columns) > 1 and len(set(joined)) == len(table):
        return _unused("_".join(path_columns), table), joined
    return _unused("row", table), [str(row) for row in table.rows]


def _ids(table: Table, name: str) -> list[str]:
    cells = zip(table.rows, table.columns[name], strict=True)
    return [f"row {row}" if is_missing(cell) else str(cell) for row, cell in cells]


def _joined(table: Table, names: Sequence[str]) -> list[str]:
    return ["_".join(cells) for cells in zip(*(_ids(table, name) for name in names), strict=True)]


def _repeats(table: Table, name: str) -> dict[str, list[int]]:
    rows = defaultdict(list)
    for row, cell in zip(table.rows, _ids(table, name), strict=True):
        rows[cell].append(row)
    return {cell: found for cell, found in rows.items() if len(found) > 1}


def _unused(name: str, table: Table) -> str:
    while name in table.columns:
        name += "_"
    return name
