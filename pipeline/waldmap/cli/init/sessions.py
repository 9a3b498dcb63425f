"""BIDS sessions: a table with a row per scan, and the pattern that goes with it."""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from waldmap.base.errors import InputError
from waldmap.base.prose import counted, listing
from waldmap.cli.init.search import ANY_SESSION, ImageSet
from waldmap.cohort.table.reader import Table, read_table

_SESSION = "session_id"
Row = dict[str, str]


@dataclass(frozen=True)
class Scans:
    pattern: str
    repeated: str | None = None
    joined: pd.DataFrame | None = None  # if the user's table will not do
    notes: list[str] = field(default_factory=list)


def arrange(found: ImageSet) -> Scans:
    table, column, pattern = found.table, found.column, found.pattern
    people, sessions = (set(part) for part in zip(*found.files, strict=True))
    again = len(people) < sum(cell in people for cell in table.columns[column])
    if sessions == {""}:
        return Scans(pattern)
    # A column such as `visit` may hold the label alone. Any column of 1 and 2 could look like it.
    for name, cells in table.columns.items():
        prefix = "" if sessions & set(cells) else "ses-"
        named = name.casefold().startswith(("ses", "visit", "timepoint")) or not prefix
        if named and sessions & {prefix + cell for cell in cells}:
            return Scans(
                pattern.replace(ANY_SESSION, f"{prefix}{{{name}}}"), column if again else None
            )
    if again or _SESSION in table.columns:
        raise InputError(
            f"{table.source} has a row per scan, but no column names the images' sessions "
            f"({listing(sorted(sessions), 4)}). Put them in a column `{_SESSION}`."
        )
    described = _session_rows(table, column)
    several = len(people) < len(found.files)
    if not several and not described:
        return Scans(pattern.replace(ANY_SESSION, min(sessions) if len(sessions) == 1 else "ses-*"))
    return _join(found, described, column if several else None)


def _rows(table: Table) -> list[Row]:
    cells = zip(*table.columns.values(), strict=True)
    return [dict(zip(table.columns, row, strict=True)) for row in cells]


def _session_rows(table: Table, column: str) -> dict[tuple[str, str], Row]:
    """By person and session, from each person's file or from one for all."""
    root, described = Path(table.source).parent, {}
    files = {root / who / f"{who}_sessions.tsv": who for who in table.columns[column]}
    for path, who in {root / "sessions.tsv": "", **files}.items():
        if not path.is_file():
            continue
        for row in _rows(read_table(path)):
            person, session = row.pop(column, who), row.pop(_SESSION, "")
            if not person or not session or (person, session) in described:
                raise InputError(
                    f"{path} must name each scan once, by `{column}` and `{_SESSION}`. Correct it."
                )
            described[person, session] = row
    return described


def _join(found: ImageSet, described: dict[tuple[str, str], Row], repeated: str | None) -> Scans:
    """A row for each mask. A person without one keeps a row, so that `check` asks about them."""
    table, column = found.table, found.column
    varying = list(dict.fromkeys(name for row in described.values() for name in row))
    renamed = {name: f"{name}_participant" for name in varying if name in table.columns}
    sessions_of = defaultdict(list)
    for person, session in sorted(found.files):
        sessions_of[person].append(session)
    rows = [
        {column: row[column], _SESSION: session}
        | {renamed.get(name, name): cell for name, cell in row.items()}
        | {name: described.get((row[column], session), {}).get(name, "n/a") for name in varying}
        for row in _rows(table)
        for session in sessions_of.get(row[column], ["n/a"])
    ]
    notes = [
        f"From the sessions files come: {', '.join(varying)}."
        if varying
        else "No sessions file has a covariate, so a person's scans differ only in `session_id`. "
        "Add columns for what changes, such as age or time."
    ]
    notes += [
        f"`{old}` is the session's, and `{new}` the person's." for old, new in renamed.items()
    ]
    if unmasked := set(described) - set(found.files):
        names = [f"{person} {session}" for person, session in sorted(unmasked)]
        notes.append(
            f"Left out, {counted(len(names), 'session')} with no mask: {listing(names, 4)}."
        )
    return Scans(found.pattern, repeated, pd.DataFrame(rows), notes)
