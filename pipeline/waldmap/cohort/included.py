"""Who is in the study: the table, the images and the design, checked together."""

from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from msgspec.structs import asdict

from waldmap.base.errors import InputError
from waldmap.base.prose import rows_text
from waldmap.cohort.design.formula import Formula, sides, without_response
from waldmap.cohort.design.matrix import Design, build_design
from waldmap.cohort.design.summaries import describe
from waldmap.cohort.design.variables import gaps_problem, type_columns
from waldmap.cohort.image_paths import Located, PathPattern, itemised, locate
from waldmap.cohort.images.sources import ImageSource
from waldmap.cohort.pairing import follow_ups, misplaced_images, unused_parts
from waldmap.cohort.table import cells as text
from waldmap.cohort.table.identity import id_columns, identify
from waldmap.cohort.table.packages import sidecar_path
from waldmap.cohort.table.people import filler_rows, repeat_warnings
from waldmap.cohort.table.reader import Table, read_table
from waldmap.cohort.table.recoding import recoded
from waldmap.cohort.table.selection import rows_to_mirror
from waldmap.config.settings import Settings

FEW_PEOPLE = 30
MEASURES = ("lesion_voxels", "lesion_mm3")  # columns that the images supply


def _exclusions(rows: Sequence[tuple[str, int, str]] = ()) -> pd.DataFrame:
    return pd.DataFrame(list(rows), columns=["subject", "row", "reason"]).astype({"row": np.int64})


@dataclass
class Cohort:
    """The included subjects, in table order.

    While there are ``problems``, ``sources`` lists the images that were found, so that they can
    be checked too, and need not line up with ``subjects``.
    """

    subjects: list[str] = field(default_factory=list)
    id_column: str = "row"
    positions: list[int] = field(default_factory=list)  # in the full table, from 0
    table_rows: int = 0  # the full table's length, which a 4D file must match
    sources: list[ImageSource] = field(default_factory=list)
    covariates: pd.DataFrame = field(default_factory=pd.DataFrame)  # the ID, then all columns
    frame: pd.DataFrame = field(default_factory=pd.DataFrame)  # the used columns, typed
    measures: list[str] = field(default_factory=list)  # the formula's, of `MEASURES`
    design: Design | None = None  # with ``measures``, None until `add_design` is given them
    blocks: np.ndarray | None = None  # a code from 0 per subject
    people: np.ndarray | None = None  # with `repeated`: a code from 0 per subject
    mirrored: set[int] = field(default_factory=set)  # the positions that `mirror` names by a cell
    excluded: pd.DataFrame = field(default_factory=_exclusions)
    warnings: list[str] = field(default_factory=list)
    readings: dict[str, str] = field(default_factory=dict)  # how each used column was read
    problems: list[str] = field(default_factory=list)
    watched_paths: list[str] = field(default_factory=list)  # looked for, found or not
    watched_globs: list[str] = field(default_factory=list)  # absolute, in glob.glob's syntax

    def person(self, position: int) -> int | None:
        """The code in ``people`` of the full table's row at ``position``."""
        place = bisect_left(self.positions, position)
        if self.people is None or self.positions[place : place + 1] != [position]:
            return None
        return int(self.people[place])


def add_design(cohort: Cohort, settings: Settings, measured: Mapping[str, np.ndarray]) -> None:
    """Build the design, from the table's columns and those ``measured`` in the images."""
    frame = cohort.frame.assign(**{name: measured[name] for name in cohort.measures})
    for name in cohort.measures:
        cohort.readings[f"Column {name}"] = f"{describe(frame[name])}, measured in the images"
    with _collected(cohort):
        cohort.design = build_design(settings.formula, frame, settings.contrasts)
        cohort.warnings += cohort.design.warnings
        cohort.design.select(single_terms(cohort.design, settings))


def assemble_cohort(settings: Settings, table: Table | None = None) -> Cohort:
    """Match a study's table, or ``table`` in its place, with its images, and build its design.

    What is wrong with the inputs is in the cohort's ``problems``, and is not raised.
    """
    cohort = Cohort()
    if table is None:
        files = (Path(settings.subjects), sidecar_path(settings.subjects))
        cohort.watched_paths += [str(path.absolute()) for path in files]
        with _collected(cohort):
            table = read_table(settings.subjects, **asdict(settings.table))
        if table is None:
            return cohort
    table = _prepared(cohort, table, settings)

    pattern = None
    with _collected(cohort):
        pattern = PathPattern.parse(settings.images, table)
    path_columns = pattern.columns if pattern else []
    if path_columns:
        table = _without_fillers(cohort, table, path_columns, settings.formula)
    ids = _identify(cohort, table, path_columns, settings)
    subjects = dict(zip(table.rows, ids, strict=True))
    located = locate(pattern, table, subjects) if pattern else Located()
    per_subject = bool(path_columns)
    absent = _report_images(cohort, located, subjects, per_subject, settings.missing)
    used = _add_model(cohort, table, ids, absent, settings)
    _doubt_rows(cohort, table, located.paths if per_subject else {}, path_columns, used, settings)

    wanted = cohort.positions if settings.missing == "drop" else range(len(table))
    for position in wanted:
        if path := located.paths.get(table.rows[position if per_subject else 0]):
            volume = None if per_subject else position
            marks = cohort.person(position), position in cohort.mirrored
            cohort.sources.append(ImageSource(ids[position], path, volume, *marks))
    return cohort


def assemble_subjects(
    settings: Settings, table: Table, paths: Mapping[int, str] | None = None
) -> Cohort:
    """`assemble_cohort` for images that the caller holds, one per row of the table.

    The cohort has no ``sources``: its ``positions`` say which rows were kept. ``paths`` has
    the images' file names, as far as they are known, by row number.
    """
    cohort = Cohort()
    table = _prepared(cohort, table, settings)
    ids = _identify(cohort, table, [], settings)
    used = _add_model(cohort, table, ids, {}, settings)
    _doubt_rows(cohort, table, paths or {}, [], used, settings)
    return cohort


@contextmanager
def _collected(cohort: Cohort) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        cohort.problems += error.problems


def _prepared(cohort: Cohort, table: Table, settings: Settings) -> Table:
    cohort.table_rows = len(table)
    cohort.warnings += table.warnings
    return recoded(table, settings.recode, cohort.problems, cohort.warnings)


def _without_fillers(cohort: Cohort, table: Table, keys: list[str], formula: str) -> Table:
    used = Formula.aliased(sides(formula)[1], table.columns, problems=[]).columns
    fillers = filler_rows(table, keys, [name for name in used if name in table.columns])
    if fillers:
        cohort.warnings.append(
            f"{table.source}: skipped {rows_text([table.rows[i] for i in fillers])}, which repeat "
            f"another row's {', '.join(keys)} and are empty in every column of the formula."
        )
    return table.only(sorted({*range(len(table))} - {*fillers}))


def _identify(
    cohort: Cohort, table: Table, path_columns: list[str], settings: Settings
) -> list[str]:
    person = settings.repeated and table.column(settings.repeated)
    if person and person not in table.columns:
        cohort.id_column, ids = identify(table, path_columns, None, [])  # one fault, one problem
    else:
        cohort.id_column, ids = identify(table, path_columns, person, cohort.problems)
    return ids


def _doubt_rows(
    cohort: Cohort,
    table: Table,
    paths: Mapping[int, str],
    path_columns: list[str],
    used: list[str],
    settings: Settings,
) -> None:
    if cohort.problems:
        return
    named = [*id_columns(table), *([table.column(settings.repeated)] if settings.repeated else [])]
    cohort.warnings += misplaced_images(table, paths, named, used)
    cohort.warnings += unused_parts([str(Path(path).absolute()) for path in paths.values()])
    if cohort.people is None:
        kept, ids = table.only(cohort.positions), dict.fromkeys([*path_columns, *named])
        cohort.warnings += repeat_warnings(kept, paths, path_columns, used) or follow_ups(kept, ids)
        return
    count, where = len(set(cohort.people)), f"`repeated: {settings.repeated}`"
    if count == 1:
        cohort.problems.append(
            f"{where} makes all scans one person's. Give the column that names the person."
        )
    elif count == len(cohort.people):
        cohort.warnings.append(
            f"{where}: nobody has two scans among the included rows. Check that this column names "
            "the person and not the scan, or remove `repeated`."
        )
    if 1 < count < FEW_PEOPLE:
        cohort.warnings.append(
            f"{where} gives only {count} people. With fewer than {FEW_PEOPLE}, standard errors "
            "that allow for repeated scans are imprecise: treat the p-values with caution."
        )


def _report_images(
    cohort: Cohort, located: Located, subjects: dict[int, str], per_subject: bool, missing: str
) -> dict[int, str]:
    """Note what the search found, and return the rows to leave out, with the reason."""
    cohort.watched_paths += dict.fromkeys(located.watched_paths)
    cohort.watched_globs += dict.fromkeys(located.watched_globs)
    cohort.problems += located.problems
    cohort.warnings += located.warnings
    absent = located.absent
    lines = [f"{subjects[row]} (row {row}): {reason}" for row, reason in absent.items()]
    start = f"Relative paths start at {Path.cwd()}."
    if absent and not per_subject:
        cohort.problems.append(
            f"images: there is {next(iter(absent.values()))}. Name one 4D file, or put a "
            f"{{column}} in the pattern for a file per subject. {start}"
        )
        return {}
    if len(absent) == len(subjects):
        cohort.problems.append(
            f"images: no subject has an image:{itemised(lines)}\nCorrect the pattern. {start}"
        )
        return {}  # so that the design is still checked
    if absent and missing != "drop":
        cohort.problems.append(
            f"images: no image for {len(absent):,} of the {len(subjects):,} subjects:"
            f"{itemised(lines)}\nAdd the images, or set `missing: drop` to leave them out."
        )
    return absent


def _add_model(
    cohort: Cohort, table: Table, ids: list[str], absent: dict[int, str], settings: Settings
) -> list[str]:
    """Choose the rows and build the design. Returns the columns that the model uses."""
    formula = settings.formula
    offered = [name for name in MEASURES if name not in table.columns]

    def name_problem(name: str, where: str) -> str | None:
        return None if name in offered else table.name_problem(name, where)

    parsed = None
    with _collected(cohort):
        terms = without_response(formula, [*table.columns, *offered])
        parsed = Formula.parse(terms, [*table.columns, *offered], name_problem)
    # Even beside a misspelt name, the other columns' cells can be checked.
    used = parsed or Formula.aliased(sides(formula)[1], table.columns, problems=[])
    columns = [name for name in used.columns if not table.name_problem(name, "formula")]
    cohort.measures = [name for name in offered if name in used.columns]
    groupings, side = {}, settings.mirror if isinstance(settings.mirror, dict) else {}
    wanted = {"inference.blocks": settings.inference.blocks, "repeated": settings.repeated}
    wanted["mirror"] = next(iter(side), None)
    for key, name in ((k, table.column(given)) for k, given in wanted.items() if given is not None):
        if problem := table.name_problem(name, key):
            cohort.problems.append(problem)
        else:
            groupings[key] = name
    extra = [name for name in dict.fromkeys(groupings.values()) if name not in columns]
    if "mirror" in groupings:
        with _collected(cohort):
            chosen = rows_to_mirror(table, groupings["mirror"], *side.values())
            cohort.mirrored = set(np.flatnonzero(chosen).tolist())

    typed = type_columns(table, columns + extra, used.factor_columns + extra, used.bare_columns)
    cohort.problems += typed.problems
    cohort.warnings += typed.warnings
    gaps = typed.reasons()
    if gaps and (settings.missing != "drop" or len(gaps) == len(table)):
        cohort.problems.append(gaps_problem(table, typed))
    left_out = {
        row: "; ".join(reasons[row] for reasons in (gaps, absent) if row in reasons)
        for row in {*gaps, *absent}
    }
    cohort.frame = frame = typed.without(left_out)
    cohort.positions = [i for i, row in enumerate(table.rows) if row not in left_out]
    cohort.subjects = [ids[position] for position in cohort.positions]
    person = [name for name in extra if name == groupings.get("repeated")]  # 007 stays 007
    cohort.covariates = _covariates(cohort, table, frame.drop(columns=person))
    cohort.excluded = _exclusions(
        [(ids[i], row, left_out[row]) for i, row in enumerate(table.rows) if row in left_out]
    )
    codes = {key: pd.factorize(frame[name])[0].astype(np.int64) for key, name in groupings.items()}
    cohort.blocks, cohort.people = codes.get("inference.blocks"), codes.get("repeated")
    cohort.readings["Subjects"] = (
        f"{len(frame):,} of {len(table):,} rows, named by {cohort.id_column}"
        + ("" if cohort.people is None else f", from {len(set(cohort.people)):,} people")
    )
    for name in frame.columns.drop(person):
        cohort.readings[f"Column {name}"] = describe(frame[name])
    for given in {*used.given}.union(*settings.predictions.values()) - {*offered}:
        table.column(given.strip("`"))
    cohort.readings |= sorted(table.readings.items())
    if parsed is not None and not typed.problems and len(gaps) < len(table) and not cohort.measures:
        add_design(cohort, settings, {})
    return columns + extra


def _covariates(cohort: Cohort, table: Table, typed: pd.DataFrame) -> pd.DataFrame:
    columns = {cohort.id_column: pd.Series(cohort.subjects, dtype=object)}
    for name in table.columns:
        if name in typed.columns:
            columns.setdefault(name, typed[name].reset_index(drop=True))
        elif name not in columns:
            cells = _portable(table, name)
            columns[name] = pd.Series([cells[i] for i in cohort.positions], dtype=object)
    return pd.DataFrame(columns)


def _portable(table: Table, name: str) -> list[str | None]:
    """A column's text, with numbers spelled so that they need no `table.decimal` to read back."""
    cells = [None if text.is_missing(cell) else str(cell) for cell in table.columns[name]]
    numbers = table.numbers(name)
    if 2 * sum(number is not None for number in numbers) <= sum(c is not None for c in cells):
        return cells
    return [
        cell
        if cell is None or number is None or (text.number(cell, ".") == number and "," not in cell)
        else str(text.exact(number))
        for cell, number in zip(cells, numbers, strict=True)
    ]


def single_terms(design: Design, settings: Settings) -> list[str] | None:
    """`inference.terms` without the joint tests, which are tested whether it names them or not."""
    if settings.inference.terms is None:
        return None
    return [t for t in settings.inference.terms if t not in settings.joint or t in design.groups]
