"""Where a subject's lesion map is stored."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass

from waldmap.base.errors import InputError
from waldmap.cohort.images.formats.nrrd_header import read_nrrd_header

_PAIR = re.compile(r"\.(hdr|img)(\.gz)?$", re.IGNORECASE)
_SPM_READS = re.compile(r"\.(hdr|img|nii)(\.gz)?$", re.IGNORECASE)

Stamp = list[int] | bool


@dataclass(frozen=True)
class ImageSource:
    subject: str
    path: str
    volume: int | None = None  # the subject's index in a 4D file
    person: int | None = None  # with `repeated`: the same code for all scans of one person
    mirrored: bool = False  # whether `mirror` chose it by its cell


def companions(path: str) -> list[str]:
    """The other files that reading an image looks for, whether or not they exist."""
    if sidecar := spm_sidecar(path):  # told by the name, which saves opening thousands of files
        return [*other_halves(path), sidecar]
    with suppress(InputError, ValueError):  # reading the image reports them
        if header := read_nrrd_header(path):
            return header.data_files
    return []


def stamp(path: str) -> Stamp:
    """A file's size, times and inode, or else whether a broken link has its name.

    The change time shows a file that was replaced by an older one. The inode shows a link or a
    folder that now leads to another file of the same age.
    """
    try:
        status = os.stat(path)  # noqa: PTH116
    except (OSError, ValueError):
        return os.path.lexists(path)
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino]


def other_halves(path: str) -> list[str]:
    """The names that the other half of a .hdr/.img pair may have, the likeliest first."""
    if not (match := _PAIR.search(path)):
        return []
    other = "img" if match[1].lower() == "hdr" else "hdr"
    names = (
        f"{path[: match.start()]}.{ending}{packed}"
        for ending in ((other.upper(), other) if match[1].isupper() else (other, other.upper()))
        for packed in (match[2] or "", "", ".gz")
    )
    return list(dict.fromkeys(names))


def spm_sidecar(path: str) -> str | None:
    return _SPM_READS.sub(".mat", path) if _SPM_READS.search(path) else None
