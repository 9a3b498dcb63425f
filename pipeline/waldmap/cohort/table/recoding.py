"""The study's ``recode`` setting, applied to a table's cells."""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

from waldmap.base.prose import quoted
from waldmap.cohort.table import cells as text
from waldmap.cohort.table.reader import Table, column_name

Recode = Mapping[Any, Mapping[Any, Any]]

# YAML turns these words into booleans unless they are quoted.
_YAML_WORDS = {True: ("yes", "true", "on"), False: ("no", "false", "off")}


def recoded(table: Table, recode: Recode | None, problems: list[str], warnings: list[str]) -> Table:
    """A table with cells replaced. Keys match the original cells, so that two codes can swap."""
    columns, levels = dict(table.columns), dict(table.levels)
    for given_name, mapping in (recode or {}).items():
        name = column_name(given_name)
        if problem := table.name_problem(name, "recode"):
            problems.append(problem)
            continue
        if not isinstance(mapping, Mapping):
            problems.append(f'recode.{name} must map cells to values, as in {{"89+": 89}}.')
            continue
        cells = table.columns[name]
        numbers = dict(zip(cells, table.numbers(name), strict=True))
        labels: Mapping[Any, str] = table.labels.get(name, {}) if table.labelled else {}
        replacements: dict[str, str] = {}
        for key, value in mapping.items():
            if key is None or not _is_value(value):
                problems.append(
                    f"recode.{name}: cannot turn {key!r} into {value!r}. A key is a cell's text "
                    "and a value is text, a number or null. In YAML, put yes, no and null in "
                    "quotes where they are words."
                )
                continue
            if value == "None":
                warnings.append(
                    f"recode.{name}: {quoted(str(key))} becomes the word 'None'. "
                    "For a missing value, write null."
                )
            matches = [
                cell
                for cell, number in numbers.items()
                if _matches(key, cell, number) or key == labels.get(number)
            ]
            if not matches:
                warnings.append(
                    f"recode.{name}: no cell of {table.source} reads {quoted(str(key))}, so "
                    "that entry changes nothing. Write the key as the cell is written, in quotes."
                )
            for cell in matches:
                if replacements.setdefault(cell, _cell(value)) != _cell(value):
                    problems.append(
                        f"recode.{name}: two keys match the cell {quoted(cell)} and give it "
                        "different values. Keep one."
                    )
        columns[name] = [replacements.get(cell, cell) for cell in cells]
        if name in levels:
            levels[name] = [replacements.get(level, level) for level in levels[name]]
    return replace(table, columns=columns, levels=levels)


def _is_value(value: object) -> bool:
    if isinstance(value, Real):
        return not isinstance(value, bool) and not math.isinf(value)
    return value is None or isinstance(value, str)


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        return value.strip()
    return text.exact(value if isinstance(value, int) else float(value))


def _matches(key: object, cell: str, number: float | None) -> bool:
    if isinstance(key, bool):
        return cell.casefold() in _YAML_WORDS[key] or (
            isinstance(cell, text.Exact) and number == key
        )
    if isinstance(key, Real):
        return number == key
    word = unicodedata.normalize("NFC", str(key).strip())
    if word == unicodedata.normalize("NFC", cell):
        return True
    # "999" also means 999.0, but "7" is not the code 007.
    coded = re.match(r"0\d", word) or re.match(r"0\d", cell)
    plain = not coded and not text.is_ambiguous(word)
    return plain and number is not None and number == text.number(word, ".")
