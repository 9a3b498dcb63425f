"""Read the table, find the images, and write the job of the step that reads them."""

import json
import math

import msgspec

from waldmap.analysis import stages
from waldmap.analysis.cost import Size
from waldmap.analysis.validation import study_problems
from waldmap.base.errors import InputError
from waldmap.base.files import write_json
from waldmap.base.machine import usable_cores
from waldmap.base.prose import counted
from waldmap.cohort.images.atlases.cache import find_atlas
from waldmap.cohort.images.image import open_image
from waldmap.cohort.included import Cohort, assemble_cohort
from waldmap.config.settings import Settings
from waldmap.results import names
from waldmap.results.folder import OutputFolder
from waldmap.workflow.state.jobs import keep_jobs, write_patterns_job
from waldmap.workflow.state.reading import kept_lesions, write_read_job
from waldmap.workflow.state.records import Plan
from waldmap.workflow.state.validity import input_stamps, matches, request_key, start_over
from waldmap.workflow.steps import Step

_UNFINISHED = (
    b"A run with other settings or inputs has started here and has not finished. Any "
    b"results in this folder are those of the earlier run that summary.json describes.\n"
)


def run(step: Step) -> str:
    work, request = step.work, step.task.key
    settings = msgspec.convert(json.loads(request), Settings)
    # Stamped before they are read, so that an edit made meanwhile is noticed next time.
    named = input_stamps([settings.subjects, *settings.overlays])
    cohort = assemble_cohort(settings)
    if problems := study_problems(cohort, settings):
        kept, threads = kept_lesions(work, cohort.sources, settings), min(usable_cores(), 4)
        stages.read(cohort.sources, cohort.table_rows, settings, threads, problems, kept=kept)
    # The download is this step's, since a cluster's nodes often have no network.
    if atlas := find_atlas(settings.atlas):
        named |= input_stamps(atlas.files)

    start_over(work)
    patterns = write_patterns_job(work, cohort, settings)
    reads = write_read_job(work, patterns, cohort.sources, settings)
    keep_jobs(work, [*reads, patterns])
    # Earlier results stay, whole, until new maps replace them, which may be hours away or never.
    if (work.output / names.SUMMARY).exists():
        OutputFolder(work.output).write("plan", names.UNFINISHED, _UNFINISHED)
    files, globs = input_stamps(cohort.watched_paths) | named, matches(cohort.watched_globs)
    plan = Plan(
        request_key(request), settings, _largest_size(cohort), patterns, files, globs, reads
    )
    write_json(work.plan, plan, compact=True)
    left_out = f" ({len(cohort.excluded):,} left out)" if len(cohort.excluded) else ""
    rows = counted(len(cohort.subjects), "scan" if settings.repeated else "subject")
    return f"Found {rows}{left_out}"


def _largest_size(cohort: Cohort) -> Size:
    """For the resources of the step that reads the images, which also reports a broken one."""
    try:
        grid = math.prod(open_image(cohort.sources[0].path, "the first image").grid.shape)
    except InputError:
        grid = 2
    brain = grid // 4  # at most, the patterns are a brain's voxels
    return Size(len(cohort.subjects), 1, 1, grid, brain, brain)
