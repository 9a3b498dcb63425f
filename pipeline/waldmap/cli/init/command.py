"""Choose among what a folder holds, without guessing, and write the study's file."""

import itertools
import json
import os
import shlex
from pathlib import Path

from waldmap.base.errors import InputError
from waldmap.base.files import write_bytes
from waldmap.base.prose import counted
from waldmap.base.tsv import tsv_text
from waldmap.cli.init.search import ImageSet, image_sets, list_files
from waldmap.cli.init.sessions import Scans, arrange
from waldmap.cohort.image_paths import itemised
from waldmap.cohort.roster import assemble_roster
from waldmap.cohort.table.reader import Table, read_table, table_from_frame
from waldmap.config.settings import Settings

_INFERENCE = """\
inference:
  statistic: score
  permutations: 1000  # for each term; `terms: [a, b]` names those to test
  corrections: [peak, size, mass]  # the first decides what survives
# mask: brain_mask.nii.gz  # analyse only these voxels
# missing: drop  # leave out subjects who lack an image or a cell
"""


def init(
    folder: Path, formula: str | None, subjects: str | None, images: str | None, to: Path
) -> int:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give the one that holds the table and masks.")
    table, scans = _find(folder, subjects, images)
    path = table.source
    if scans.joined is not None:
        path = str(to.with_name(f"{to.stem}_scans.tsv"))
        table = table_from_frame(scans.joined)
        table.source = "the table of scans"
    if formula is None:
        print(f"Columns: {', '.join(table.columns)}.")
        print('Nothing is written yet. Name the covariates, as in --formula "age + sex".')
        return 0

    settings = Settings(path, scans.pattern, formula, _unused_output(to), repeated=scans.repeated)
    # `check` reports the rest, which the user settles in the file.
    if wrong := [p for p in assemble_roster(settings, table).problems if "has no column" in p]:
        raise InputError(*wrong)
    files = {} if scans.joined is None else {Path(path): tsv_text(scans.joined)}
    files[to] = _yaml(settings)
    if taken := [file for file in files if os.path.lexists(file)]:
        raise InputError(f"{taken[0]} exists. Move it, or name another study file with --to.")
    for file, content in files.items():
        write_bytes(file, content.encode("utf-8", "backslashreplace"))
    if scans.joined is not None:
        print(f"Wrote {path}, with a row per scan.", *scans.notes)
    print(f"Wrote {to}. Next: waldmap check {shlex.quote(str(to))}")
    return 0


def _find(folder: Path, subjects: str | None, images: str | None) -> tuple[Table, Scans]:
    paths, files = list_files(folder)
    tables = _read_tables(folder, [subjects] if subjects else paths)
    found = [each for table in tables for each in image_sets(table, files, folder)]
    if images:
        found = [each for each in found if each.pattern == images]
        if not found and len(tables) == 1:
            return tables[0], Scans(images)
    masks = [each for each in found if len(found) == 1 or each.looks_like_masks()] or found
    if len(masks) > 1:
        lines = [f"{_options(each)}  ({counted(len(each.files), 'image')})" for each in masks]
        listed = "\n  ".join(lines)
        raise InputError(f"several sets of images fit. Choose one with its options:\n  {listed}")
    if not masks:
        raise InputError(
            f"no column names the {counted(len(files), 'image')} under {folder}, in:"
            f"{itemised([table.source for table in tables])}\n"
            "Give --subjects, and a pattern such as --images 'masks/{participant_id}.nii.gz'."
        )
    (chosen,) = masks
    scans = arrange(chosen)
    print(f"Table: {chosen.table.source} ({counted(len(chosen.table), 'row')})")
    print(f"Masks: {scans.pattern} ({counted(len(chosen.files), 'image')})")
    for other in found:
        if other is not chosen:
            print(f"Passed over, with too many values for a mask: {other.pattern}")
    return chosen.table, scans


def _options(found: ImageSet) -> str:
    return shlex.join(["--subjects", found.table.source, "--images", found.pattern])


def _read_tables(folder: Path, paths: list[str]) -> list[Table]:
    if str(folder / "participants.tsv") in paths:
        paths = [str(folder / "participants.tsv")]
    tables: list[Table] = []
    problems: list[str] = []
    for path in paths:
        try:
            tables.append(read_table(path))
        except InputError as error:  # a folder holds notes and label lists too
            problems += error.problems
    if not tables:
        raise InputError(*problems or [f"{folder} holds no table. Name one with --subjects."])
    return tables


def _unused_output(study: Path) -> str:
    """So that running the new study replaces no earlier one's results."""
    names = itertools.chain([study.stem], (f"{study.stem}-{n}" for n in itertools.count(2)))
    return next(path for name in names if not os.path.lexists(path := f"results/{name}"))


def _yaml(settings: Settings) -> str:
    comments = {
        "subjects": "",
        "images": "  # a name in braces is a column of the table",
        "formula": "",
        "output": "",
        "repeated": "  # rows with one value are scans of one person",
    }
    lines = ["# A waldmap study. Paths start at the folder in which you run it.\n"]
    for key, comment in comments.items():
        if (text := getattr(settings, key)) is not None:
            # Between single quotes, YAML changes nothing but line breaks.
            quoted = (
                "'{}'".format(text.replace("'", "''")) if text.isprintable() else json.dumps(text)
            )
            lines.append(f"{key}: {quoted}{comment}\n")
    return "".join(lines) + _INFERENCE
