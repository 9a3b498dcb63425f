"""Write the study's file."""

import itertools
import json
import os
import shlex
from pathlib import Path

from waldmap.base.errors import InputError
from waldmap.base.files import write_bytes
from waldmap.base.tsv import tsv_text
from waldmap.cli.init.choice import find
from waldmap.cohort.included import assemble_subjects
from waldmap.cohort.table.reader import Table, table_from_frame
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
    scans = find(folder, subjects, images, lambda table: not _misnamed(table, formula))
    table, path = scans.table, scans.table.source
    if scans.joined is not None:
        path = str(to.with_name(f"{to.stem}_scans.tsv"))
        table = table_from_frame(scans.joined.head(1))
        table.source = "the table of scans"
    if formula is None:
        print(f"Columns: {', '.join(table.columns)}.")
        print('Nothing is written yet. Name the covariates, as in --formula "age + sex".')
        return 0

    settings = Settings(path, scans.pattern, formula, _unused_output(to), repeated=scans.repeated)
    if wrong := _misnamed(table, formula):
        raise InputError(*wrong)
    files = {} if scans.joined is None else {Path(path): tsv_text(scans.joined)}
    files[to] = _yaml(settings)
    if taken := [file for file in files if os.path.lexists(file)]:
        raise InputError(f"{taken[0]} exists. Move it, or name another study file with --to.")
    for file, content in files.items():
        write_bytes(file, content.encode("utf-8", "backslashreplace"))
    if scans.joined is not None:
        print(f"Wrote {path}, with a row per scan.", *scans.notes, sep="\n  ")
    print(f"Wrote {to}. Next: waldmap check {shlex.quote(str(to))}")
    return 0


def _misnamed(table: Table, formula: str | None) -> list[str]:
    """The formula's unknown columns. `check` reports the rest, which is settled in the file."""
    if formula is None:
        return []
    problems = assemble_subjects(Settings("", "", formula, ""), table.only([0])).problems
    return [problem for problem in problems if "has no column" in problem]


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
