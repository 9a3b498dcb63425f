"""The tables in a folder, and the sets of images that their cells name."""

import os
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np

from waldmap.cohort.table.cells import is_missing
from waldmap.cohort.table.reader import Table
from waldmap.results.folder import LEDGER

SESSION = re.compile(r"(?<![^\W_])ses-[^\W_]+")
ANY_SESSION = "{session_id}"
_IMAGES = (".nii", ".nii.gz", ".hdr", ".hdr.gz", ".mgz", ".mgh", ".mnc", ".nrrd", ".nhdr")
_TABLES = (".tsv", ".csv", ".txt", ".dat", ".xlsx", ".sav", ".dta")
_RESULTS = {"maps", "tables", "figures", "work", "logs"}
_MOST_LABELS = 16


@dataclass(frozen=True)
class ImageSet:
    table: Table
    column: str
    pattern: str  # with ANY_SESSION for a BIDS session
    files: dict[tuple[str, str], str]  # by cell and session, which is empty if there is none

    def looks_like_masks(self) -> bool:
        """By its first file. What is wrong with an unreadable one is for `check` to say."""
        try:
            image = nib.load(min(self.files.values()))
            return len(np.unique(np.asanyarray(image.dataobj))) <= _MOST_LABELS  # type: ignore[attr-defined]
        except Exception:
            return True


def list_files(folder: Path) -> tuple[list[str], list[str]]:
    """The tables and the images, leaving out hidden files and waldmap's own results."""
    tables, images, seen = [], [], set()
    for root, folders, names in os.walk(folder, followlinks=True):
        seen.add(Path(root).resolve())
        skipped = _RESULTS if LEDGER in names else set()
        folders[:] = sorted(
            name
            for name in set(folders) - skipped
            if not name.startswith(".") and Path(root, name).resolve() not in seen
        )
        for path in (Path(root, name) for name in sorted(names) if not name.startswith((".", "~"))):
            if path.name.lower().endswith(_IMAGES):
                images.append(str(path))
            elif path.suffix.lower() in _TABLES and not Path(root).name.startswith(
                ("sub-", "ses-")
            ):
                tables.append(str(path))
    return tables, images


def image_sets(table: Table, images: list[str], folder: Path) -> list[ImageSet]:
    """Every set that a column names, but for those that another column names as well or better."""
    found = [each for column in table.columns for each in _named_by(table, column, images, folder)]
    found.sort(key=lambda each: -len(each.files))
    kept: list[ImageSet] = []
    for each in found:
        files = set(each.files.values())
        if not any(files < set(k.files.values()) or _rows(each) == _rows(k) for k in kept):
            kept.append(each)
    return kept


def _rows(found: ImageSet) -> dict[str, int]:
    row_of = {cell: row for row, cell in enumerate(found.table.columns[found.column])}
    return {path: row_of[cell] for (cell, _), path in found.files.items()}


def _named_by(table: Table, column: str, images: list[str], folder: Path) -> Iterator[ImageSet]:
    cells = {cell for cell in table.columns[column] if not is_missing(cell)}
    # A person may have ten scans, but a column such as sex names nobody.
    if len(cells) < max(2, len(table) / 10) or set("{}") & set(column) or column in table.repeated:
        return
    lengths, start = set(map(len, cells)), len(str(folder / "_")) - 1
    votes: Counter[tuple[str, ...]] = Counter()
    for path in images:
        name = path[start:]
        parts = {name[i : i + length] for length in lengths for i in range(len(name))}
        for cell in parts & cells:
            # Not a piece of a longer number: sub-1 does not name sub-10's image.
            before, after = (r"(?<!\d)" * cell[0].isdigit(), r"(?!\d)" * cell[-1].isdigit())
            pieces = re.split(before + re.escape(cell) + after, name)
            if len(pieces) > 1:
                pieces[0] = path[:start] + pieces[0]
                votes[tuple(SESSION.sub("\0", piece) for piece in pieces)] += 1
    present = set(images)
    sessions = {session for path in images for session in SESSION.findall(path)}
    for template in (template for template, count in votes.items() if count > 1):
        files = {
            (cell, session): path
            for cell in cells
            for session in (sessions if "\0" in "".join(template) else [""])
            if (path := cell.join(template).replace("\0", session)) in present
        }
        # Ages can match the numbers in file names too, but give several rows one file.
        named = {cell for cell, _ in files}
        rows = sum(cell in named for cell in table.columns[column])
        if len(named) > 1 and 0.9 * rows <= len(files):
            literal = (piece.replace("{", "{{").replace("}", "}}") for piece in template)
            pattern = f"{{{column}}}".join(literal).replace("\0", ANY_SESSION)
            yield ImageSet(table, column, pattern, files)
