"""The records that the plan and design steps write for the later ones, and for the Snakefile."""

from typing import Generic, TypeVar

from msgspec import Struct

from waldmap.analysis.cost import Size
from waldmap.analysis.study import Study
from waldmap.cohort.images.sources import ImageSource
from waldmap.config.settings import Inference, Settings

Job = TypeVar("Job")


class Stamps(Struct, frozen=True):
    """What the file system says of some files, and which files some patterns match."""

    globs: dict[str, list[str]]
    files: dict[str, list[int] | bool]


class Plan(Struct, frozen=True):
    request: str
    settings: Settings
    size: Size  # a bound, since the images are not yet read
    patterns: str  # the key of that step
    watched: Stamps


class Fits(Struct, frozen=True):
    """The outputs of the fit and permutation jobs, relative to work/."""

    shards: list[str]
    permutations: dict[str, list[str]]  # by label


class Schedule(Struct, frozen=True):
    size: Size
    fits: Fits
    keys: dict[str, str]  # of every job file, by its name
    warnings: list[str]


class PatternsJob(Struct, frozen=True):
    sources: list[ImageSource]
    table_rows: int | None  # only a 4D file is checked against the table's length
    fingerprint: str  # of the files, and of the settings for reading them


class OnPatterns(Struct, Generic[Job], frozen=True):
    digest: str  # of the patterns, so that reading the images again need not mean fitting again
    job: Job


class MapsJob(Struct, frozen=True):
    patterns: str
    study: Study
    inference: Inference
    fits: Fits


class ReportJob(Struct, frozen=True):
    maps: str
    config: Settings
    inputs: dict[str, str]


class Reported(Struct, frozen=True):
    summary: str | None  # its checksum
    findings: list[str] = []
