"""The records that pass between the steps, and from them to the Snakefile."""

from typing import Any, Generic, TypeVar

from msgspec import Struct

from waldmap.analysis.cost import Size
from waldmap.analysis.study import FitJob, PermutationJob, ScoreJob, Study
from waldmap.cohort.images.atlases.cache import NamedAtlas
from waldmap.cohort.images.sources import ImageSource, Stamp
from waldmap.config.settings import Inference, Settings

Content = TypeVar("Content")
# The part of the `regions` task that fits: no term has this label. The others permute a term.
REGIONS_FIT = ("all_terms", "0", "0")
Stamps = dict[str, Stamp]


class Task(Struct, frozen=True):
    """One run of a step. The key names its job, which the tasks of a divided step share."""

    step: str
    key: str = ""  # `plan` has no job, and gets the request here
    part: tuple[str, ...] = ()  # the other wildcards of the step's output


class Plan(Struct, frozen=True):
    request: str
    settings: Settings
    size: Size  # a bound, since the images are not yet read
    patterns: Task
    files: Stamps
    globs: dict[str, list[str]]  # which files each pattern matches
    reads: list[Task] = []  # which run ahead of `patterns`


class Schedule(Struct, frozen=True):
    size: Size
    tasks: list[Task]  # in an order in which they can run
    warnings: list[str]

    def of(self, *steps: str) -> list[Task]:
        return [task for task in self.tasks if task.step in steps]


class Job(Struct, Generic[Content], frozen=True):
    """All that a step's result depends on."""

    source: str  # a hash of the data that it starts from
    config: dict[str, Any]  # the keys that declare the step
    content: Content


class ReadJob(Struct, frozen=True):
    paths: list[str]
    shards: int
    threshold: int | float | None
    lesion_labels: tuple[int, ...] | None


class PatternsJob(Struct, frozen=True):
    sources: list[ImageSource]
    table_rows: int | None  # only a 4D file is checked against the table's length
    atlas: NamedAtlas | None = None  # found by `plan`, so that no cluster job has to


class PermuteJob(Struct, frozen=True):
    test: PermutationJob
    score: Task | None  # the undivided job of its null fit, if s* is permuted


class RegionsFitJob(Struct, frozen=True):
    fit: FitJob
    scores: dict[str, ScoreJob]


class MapsJob(Struct, frozen=True):
    study: Study
    inference: Inference
    fits: list[Task]


class Reported(Struct, frozen=True):
    summary: str | None  # its checksum
    findings: list[str] = []
