"""The columns that a model uses, typed as numbers or factors."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from waldmap.base.errors import InputError, suggest
from waldmap.base.prose import counted, listing, quoted, rows_text
from waldmap.cohort.design.formula import written
from waldmap.cohort.table import cells as text
from waldmap.cohort.table.reader import Table
from waldmap.cohort.table.recoding import Recode, recoded

_STARTS_AS_NUMBER = re.compile(r"[-+−–<>≤≥~≈=('$€£¥\s]*[.,]?\d")
_MISSING_LOOKALIKE = re.compile(
    r"[.?]+|-+|[–—]|null|nil|missing|unknown|unk|n\.[ad]\.?|n/[dk]|#[a-z/0]+[!?]", re.IGNORECASE
)
_MISSING_CODES = (-9999, -999, -99, -9, 99, 999, 9999)


@dataclass
class Variables:
    frame: pd.DataFrame  # the complete rows, float64 or categorical; the index is the row number
    excluded: dict[int, str]  # the reason, by row number
    warnings: list[str]


@dataclass
class Typed:
    """Columns over every row, with NaN in the gaps, and all that is wrong with them."""

    frame: pd.DataFrame
    gaps: dict[str, list[int]]  # rows with a missing cell, by column
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def reasons(self) -> dict[int, str]:
        names = defaultdict(list)
        for name, rows in self.gaps.items():
            for row in rows:
                names[row].append(name)
        return {row: f"missing {', '.join(names[row])}" for row in sorted(names)}

    def without(self, rows: Collection[int]) -> pd.DataFrame:
        frame = self.frame.loc[~self.frame.index.isin(list(rows))].copy()
        for name in frame.select_dtypes("category"):
            frame[name] = frame[name].cat.remove_unused_categories()
        return frame


def read_variables(
    table: Table,
    columns: Iterable[str],
    *,
    recode: Recode | None = None,
    missing: str = "error",
    factors: Collection[str] = (),
) -> Variables:
    """Type ``columns``, and keep the rows that have a value in each.

    Parameters
    ----------
    table : Table
    columns : iterable of str
    recode : mapping, optional
        Per column, the cells to replace first. None stands for a missing value.
    missing : {"error", "drop"}
    factors : collection of str
        Columns that are factors even if some or all of their cells are numbers.

    Raises
    ------
    InputError
        With every problem found.
    """
    problems = missing_rule_problems(missing)
    warnings = list(table.warnings)
    typed = type_columns(recoded(table, recode, problems, warnings), columns, factors)
    excluded = typed.reasons()
    problems += typed.problems
    if excluded and (missing != "drop" or len(excluded) == len(table)):
        problems.append(gaps_problem(table, typed))
    if problems:
        raise InputError(*problems)
    return Variables(typed.without(excluded), excluded, warnings + typed.warnings)


def missing_rule_problems(missing: str) -> list[str]:
    if missing in ("error", "drop"):
        return []
    return [f"missing: '{missing}' is not a rule. {suggest(missing, ('error', 'drop'))}"]


def gaps_problem(table: Table, typed: Typed) -> str:
    count = len(typed.reasons())
    names = defaultdict(list)
    for name, rows in typed.gaps.items():
        names[tuple(rows)].append(name)
    lines = [
        f"  {', '.join(alike)}: {counted(len(rows), 'cell')}{' each' * (len(alike) > 1)}, "
        f"in {rows_text(rows)}"
        for rows, alike in names.items()
    ]
    remedy = "Fill them in, or set `missing: drop` to leave those rows out."
    if count == len(table):
        remedy = "No row is complete. Fill them in, or take the column out of the model."
    heading = (
        f"{table.source} has missing values (empty, n/a or NA) in {count:,} of its "
        f"{len(table):,} rows:"
    )
    return "\n".join([heading, *lines, remedy])


def type_columns(table: Table, columns: Iterable[str], factors: Collection[str] = ()) -> Typed:
    """Type each column, collecting problems instead of raising them."""
    typed = Typed(pd.DataFrame(index=pd.Index(table.rows, name="row")), {})
    values = {}
    for name in dict.fromkeys(columns):
        if problem := table.name_problem(name, "formula"):
            typed.problems.append(problem)
            continue
        column = _Column(table, name, typed)
        if gaps := [row for row in table.rows if row not in column.cells]:
            typed.gaps[name] = gaps
        values[name] = column.typed(name in factors or name in table.levels)
    typed.frame = pd.DataFrame(values, index=typed.frame.index)
    return typed


class _Column:
    def __init__(self, table: Table, name: str, report: Typed) -> None:
        self.table, self.name, self.report = table, name, report
        self.where = f"{table.source}, column '{name}'"
        cells = zip(table.rows, table.columns[name], strict=True)
        self.cells = {row: cell for row, cell in cells if not text.is_missing(cell)}
        numbers = zip(table.rows, table.numbers(name), strict=True)
        self.numbers = {row: number for row, number in numbers if number is not None}
        self.words = {row: cell for row, cell in self.cells.items() if row not in self.numbers}

    def typed(self, declared_factor: bool) -> np.ndarray | pd.Categorical:
        if declared_factor:
            return self._factor()
        doubtful = {row: cell for row, cell in self.words.items() if text.is_number(cell)}
        stray = {row: cell for row, cell in self.words.items() if row not in doubtful}
        if doubtful:
            self.report.problems.append(
                f"{self.where}: the decimal mark is unclear in {_cell_list(doubtful)}. Set "
                'table.decimal to "." or ",", and write every number with that mark.'
            )
        if stray and len(stray) < len(self.cells):
            self._refuse(stray, f"{counted(len(stray), 'cell')} among the numbers")
        elif stray and self._resembles_numbers():
            self._refuse(stray, "cells that start like numbers (units, ranges or dates?)")
        elif stray:
            return self._factor()
        self._doubt_numbers()
        return np.array([self.numbers.get(row, np.nan) for row in self.table.rows])

    def _resembles_numbers(self) -> bool:
        # Two values give the same fit as a factor or as numbers.
        distinct = set(self.words.values())
        numeric = sum(bool(_STARTS_AS_NUMBER.match(word)) for word in distinct)
        return len(distinct) > 2 and 2 * numeric > len(distinct)

    def _refuse(self, stray: dict[int, str], what: str) -> None:
        example = next(iter(stray.values()))
        digits = re.fullmatch(r"[<>≤≥]?\s*(\d+(?:\.\d+)?)\+?", example)
        key = quoted(example)
        self.report.problems.append(
            f"{self.where}: cannot read {what}: {_cell_list(stray)}.\n"
            "Correct them, or give each a number or null (missing) with `recode`, as in "
            f"recode: {{{self.name}: {{{key}: {digits[1] if digits else 'null'}}}}}. "
            f"If the column holds categories, write C({written(self.name)}) in the formula."
        )

    def _doubt_numbers(self) -> None:
        values = set(self.numbers.values())
        rest = values.difference(_MISSING_CODES)
        for code in values.intersection(_MISSING_CODES) if len(rest) > 1 else ():
            low, high = min(rest), max(rest)
            if not low - (high - low) <= code <= high + (high - low):
                rows = [row for row, number in self.numbers.items() if number == code]
                self.report.warnings.append(
                    f"{self.where}: {code:g} ({rows_text(rows)}) lies far from the other "
                    f"values ({low:g} to {high:g}) and is used as a number. If it stands for "
                    f"a missing value, set recode: {{{self.name}: {{{code:g}: null}}}}."
                )
        commas = text.proven_marks(self.cells.values()) == {","}
        if commas and not self.table.decimal and "." in self.table.proven_marks:
            self.report.warnings.append(
                f"{self.where}: commas are read as decimal marks, although other columns have "
                "decimal points. Set table.decimal if that is wrong."
            )

    def _factor(self) -> pd.Categorical:
        if self.words or self.name in self.table.levels:
            # Beside words, 1.0 and 1 are still one level.
            levels = {row: _level(cell) for row, cell in self.cells.items()}
            given = [_level(level) for level in self.table.levels.get(self.name, ())]
            present = set(levels.values())
            order = [level for level in dict.fromkeys(given + sorted(present)) if level in present]
        else:
            levels = {row: str(text.exact(number)) for row, number in self.numbers.items()}
            order = sorted(set(levels.values()), key=float)
        self._doubt_levels(levels)
        return pd.Categorical([levels.get(row) for row in self.table.rows], categories=order)

    def _doubt_levels(self, levels: dict[int, str]) -> None:
        spellings: dict[str, dict[int, str]] = defaultdict(dict)
        for row, level in levels.items():
            spellings["".join(level.casefold().split())][row] = _level(self.cells[row])
        for cells in spellings.values():
            distinct = sorted(set(cells.values()), key=list(cells.values()).count)
            if len(distinct) > 1:
                self.report.problems.append(
                    f"{self.where}: some levels differ only in case, spacing or spelling of a "
                    f"number: {_cell_list(cells)}. Spell them alike, or merge them with recode: "
                    f"{{{self.name}: {{{quoted(distinct[0])}: {quoted(distinct[-1])}}}}}."
                )
        odd = {row: c for row, c in levels.items() if _MISSING_LOOKALIKE.fullmatch(c)}
        if "+" in levels.values():  # beside which - is a negative finding
            odd = {row: level for row, level in odd.items() if level != "-"}
        if odd:
            self.report.warnings.append(
                f"{self.where}: {_cell_list(odd)} is used as a level of the factor. "
                "If it stands for a missing value, recode it to null."
            )


def _level(cell: str) -> str:
    if text.is_ambiguous(cell):  # 1,000 need not be 1
        return str(cell)
    if whole := re.fullmatch(r"\+?(-?\d+)(?:[.,]0*)?", cell):
        return whole[1]
    if text.is_number(cell):
        return str(cell).replace(",", ".")
    return unicodedata.normalize("NFC", str(cell))


def _cell_list(cells: dict[int, str]) -> str:
    rows = defaultdict(list)
    for row, cell in cells.items():
        rows[cell].append(row)
    items = [f"{quoted(cell)} ({rows_text(where, 5)})" for cell, where in rows.items()]
    return listing(items, 6)
