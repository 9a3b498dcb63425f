"""Read the table, find the images, and write the job file of the step that reads them."""

import json
import math
from pathlib import Path

import msgspec

from waldmap.analysis import stages
from waldmap.analysis.cost import Size
from waldmap.analysis.validation import study_problems
from waldmap.base.errors import InputError
from waldmap.base.files import write_json
from waldmap.base.machine import usable_cores
from waldmap.base.prose import counted
from waldmap.cohort.images.image import open_image
from waldmap.cohort.images.sources import companions
from waldmap.cohort.roster import Roster, assemble_roster
from waldmap.config.settings import Settings
from waldmap.results import names
from waldmap.results.folder import OutputFolder
from waldmap.workflow.freshness import lost_steps, request_key
from waldmap.workflow.jobs import PatternsJob, Plan, Stamps
from waldmap.workflow.paths import Work, fingerprint, stamps

_UNFINISHED = (
    "A run with other settings or inputs has started here and has not finished. Any "
    "results in this folder are those of the earlier run that summary.json describes.\n"
)


def run(work: Work, threads: int, request: str) -> str:
    settings = msgspec.convert(json.loads(request)["config"], Settings)
    # Stamped before it is read, so that an edit made meanwhile is noticed next time.
    watched = stamps(_files([settings.subjects, *settings.overlays]))
    roster = assemble_roster(settings)
    if problems := study_problems(roster, settings):
        stages.read(roster.sources, roster.table_rows, settings, min(usable_cores(), 4), problems)

    work.schedule.unlink(missing_ok=True)  # it must not outlive its job files
    work.unmark("plan")  # version 0.1 named its plans by a key
    if lost := lost_steps(work):
        work.unmark("report", *lost)
    key = work.write_job("patterns", patterns_job(roster, settings))
    work.keep_jobs({"patterns": key})
    # Earlier results stay, whole, until new maps replace them, which may be hours away or never.
    if (work.output / names.SUMMARY).exists():
        OutputFolder(work.output).write("plan", names.UNFINISHED, _UNFINISHED.encode())
    images = stamps(with_companions(roster.watched_paths), roster.watched_globs)
    watched = Stamps(images.globs, images.files | watched.files)
    record = Plan(request_key(request), settings, _largest_size(roster), key, watched)
    write_json(work.plan, record, compact=True)
    left_out = f" ({len(roster.excluded):,} left out)" if len(roster.excluded) else ""
    rows = counted(len(roster.subjects), "scan" if settings.repeated else "subject")
    return f"Found {rows}{left_out}"


def patterns_job(roster: Roster, settings: Settings) -> PatternsJob:
    read = _files([*(source.path for source in roster.sources), *settings.overlays])
    reading = [stamps(read), *(getattr(settings, key) for key in stages.READING_KEYS)]
    table_rows = roster.table_rows if roster.sources[0].volume is not None else None
    return PatternsJob(roster.sources, table_rows, fingerprint(reading))


def _files(paths: list[str]) -> list[str]:
    return with_companions([str(Path(path).absolute()) for path in paths])


def _largest_size(roster: Roster) -> Size:
    """For the resources of the step that reads the images, which also reports a broken one."""
    try:
        grid = math.prod(open_image(roster.sources[0].path, "the first image").grid.shape)
    except InputError:
        grid = 2
    brain = grid // 4  # at most, the patterns are a brain's voxels
    return Size(len(roster.subjects), 1, 1, grid, brain, brain)


def with_companions(paths: list[str]) -> list[str]:
    return list(dict.fromkeys(file for path in paths for file in (path, *companions(path))))
