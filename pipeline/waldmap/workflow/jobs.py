"""The records that the plan step writes for the later ones, and for the Snakefile."""

from msgspec import Struct

from waldmap.analysis.study import Study
from waldmap.cohort.images.sources import ImageSource
from waldmap.config.settings import Inference, Settings


class Stamps(Struct, frozen=True):
    """What the file system says of some files, and which files some patterns match."""

    globs: dict[str, list[str]]
    files: dict[str, list[int] | bool]


class Plan(Struct, frozen=True):
    request: str
    subjects: int
    columns: int
    terms: int
    tested: list[str]
    grid_voxels: int
    jobs: dict[str, str | None]  # checksums, by name
    watched: Stamps


class PatternsJob(Struct, frozen=True):
    sources: list[ImageSource]
    table_rows: int | None  # only a 4D file is checked against the table's length
    fingerprint: str  # of the files, and of the settings for reading them


class MapsJob(Struct, frozen=True):
    study: Study
    inference: Inference
    shards: int
    fits: str  # a fingerprint of their jobs


class ReportJob(Struct, frozen=True):
    config: Settings
    inputs: dict[str, str]
