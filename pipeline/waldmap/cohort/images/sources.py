"""Where a subject's lesion map is stored."""

import re
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

_PAIR = re.compile(r"\.(hdr|img)(\.gz)?$", re.IGNORECASE)
_SPM_READS = re.compile(r"\.(hdr|img|nii)(\.gz)?$", re.IGNORECASE)
_DATA_FILE = re.compile(rb"data ?file: *(.+?)\s*")


@dataclass(frozen=True)
class ImageSource:
    subject: str
    path: str
    volume: int | None = None  # the subject's index in a 4D file
    person: int | None = None  # with `repeated`: the same code for all scans of one person


def companions(path: str) -> list[str]:
    """The other files that reading an image looks for, whether or not they exist."""
    found = [*other_halves(path), spm_sidecar(path)]
    if path.lower().endswith(".nhdr"):
        found.append(nrrd_data_file(path))
    return [file for file in found if file]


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


def nrrd_data_file(path: str) -> str | None:
    """The file that a detached NRRD header names for its voxels."""
    if not Path(path).is_file():
        return None
    try:
        with Path(path).open("rb") as file:
            for line in islice(file, 100_000):
                if match := _DATA_FILE.fullmatch(line):
                    return str(Path(path).parent / match[1].decode(errors="surrogateescape"))
                if not line.strip():
                    break
    except OSError:
        pass  # reading the image reports it
    return None
