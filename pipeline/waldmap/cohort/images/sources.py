"""Where a subject's lesion map is stored."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ImageSource:
    subject: str
    path: str
    volume: int | None = None  # the subject's index in a 4D file
    person: int | None = None  # with `repeated`: the same code for all scans of one person
