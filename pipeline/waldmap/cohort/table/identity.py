"""Which column names the subjects."""

import re
from collections.abc import Sequence

from waldmap.cohort.table.cells import is_missing
from waldmap.cohort.table.people import listed_repeats, names_person, plain, repeats
from waldmap.cohort.table.reader import Table

# In order of preference, without case and punctuation.
_ID_NAMES = (
    *("participantid", "subjectid", "subjid", "subid", "patientid", "id"),
    *("participant", "subject", "subj", "sub", "patient"),
)
_ENDS_IN_ID = re.compile(r".*([\W_][iI][dD]|[a-z]I[dD])")
_VISIT_NAMES = ("sessionid", "session", "ses", "visit", "timepoint", "wave", "scan", "time")


def identify(
    table: Table, path_columns: Sequence[str], person: str | None, problems: list[str]
) -> tuple[str, list[str]]:
    """The name of the ID column, and every row's ID as text. ``person`` is `repeated`."""
    names = {plain(name): name for name in reversed(table.columns)}
    usual = [names[name] for name in _ID_NAMES if name in names]
    usual = [name for name in usual if not all(map(is_missing, table.columns[name]))]
    likely = [name for name in table.columns if _ENDS_IN_ID.fullmatch(name)]
    in_path = [name for name in usual + likely if name in path_columns]

    suspect = next((name for name in in_path + usual if name in usual), None)
    if suspect and not person and (found := repeats(table.rows, table.columns[suspect])):
        told_apart = len(set(_joined(table, path_columns))) == len(table)
        if suspect not in path_columns or not told_apart:
            problems.append(
                f"{table.source}, column '{suspect}': duplicate IDs: {listed_repeats(found)}. "
                "Keep one row per subject, each with an ID of its own. If the rows are several "
                f"scans of one person, set `repeated: {suspect}`."
            )
            return suspect, _ids(table, suspect)
    for name in [*in_path, *usual[:1], *likely, *path_columns]:
        cells = table.columns[name]
        gaps = any(map(is_missing, cells))
        if (name in usual or name in path_columns or not gaps) and not repeats(table.rows, cells):
            return name, _ids(table, name)
    visits = [[person, names[name]] for name in _VISIT_NAMES if person and name in names]
    for together in (path_columns, *visits, *([[person]] if person else [])):
        if len(set(joined := _joined(table, together))) == len(table):
            return _unused("_".join(together), table) if together[1:] else together[0], joined
    return _unused("row", table), [str(row) for row in table.rows]


def id_columns(table: Table) -> list[str]:
    """The columns that are named as a subject's ID is."""
    return [name for name in table.columns if plain(name) in _ID_NAMES or names_person(name)]


def _ids(table: Table, name: str) -> list[str]:
    cells = zip(table.rows, table.columns[name], strict=True)
    return [f"row {row}" if is_missing(cell) else str(cell) for row, cell in cells]


def _joined(table: Table, names: Sequence[str]) -> list[str]:
    return ["_".join(cells) for cells in zip(*(_ids(table, name) for name in names), strict=True)]


def _unused(name: str, table: Table) -> str:
    while name in table.columns:
        name += "_"
    return name
