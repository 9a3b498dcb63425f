"""Read the table, find the images, build the design, and write each later step's job file."""

import json
import math
import sys
from pathlib import Path

import msgspec
from msgspec.structs import asdict

from waldmap.analysis import stages
from waldmap.analysis.slices import check_slice
from waldmap.analysis.study import Study
from waldmap.analysis.validation import study_problems
from waldmap.base.errors import InputError
from waldmap.base.files import file_checksum, json_bytes, read_json, write_json
from waldmap.base.machine import usable_cores
from waldmap.base.version import __version__
from waldmap.cohort.images.image import open_image
from waldmap.cohort.patterns.lesions import Index
from waldmap.cohort.roster import Roster, assemble_roster
from waldmap.config.settings import Settings
from waldmap.results import names
from waldmap.results.folder import OutputFolder
from waldmap.workflow.freshness import lost_steps, request_key
from waldmap.workflow.jobs import MapsJob, PatternsJob, Plan, ReportJob, Stamps
from waldmap.workflow.paths import Work, fingerprint, stamps, with_companions, write_if_changed


def run(work: Work, threads: int, plan: str, request: str) -> None:
    settings = msgspec.convert(json.loads(request)["config"], Settings)
    # Stamped before it is read, so that an edit made meanwhile is noticed next time.
    watched = stamps(_files([settings.subjects, *settings.overlays]))
    roster = assemble_roster(settings)
    if problems := study_problems(roster, settings):
        stages.read(roster.sources, roster.table_rows, settings, min(usable_cores(), 4), problems)
    for warning in roster.warnings:
        print(f"waldmap: warning: {warning}", file=sys.stderr)

    study = Study.of(roster, settings)
    jobs = _jobs(settings, roster, study)
    contents = {
        name: json_bytes({"version": __version__, **asdict(job)}) for name, job in jobs.items()
    }
    same_images = _holds(work.job("patterns"), contents["patterns"])
    if same_images and work.marker("patterns").exists() and work.index.exists():
        grid = read_json(work.index, Index).grid
        if problems := check_slice(settings.figures.slice, grid.shape, grid.affine_mm):
            raise InputError(*problems)

    # An earlier plan must not outlive its job files.
    work.unmark("plan")
    if lost := lost_steps(work):
        work.unmark("report", *lost)
    for name, content in contents.items():
        write_if_changed(work.job(name), content)
    _note_earlier_results(work)
    images = stamps(with_companions(roster.watched_paths), roster.watched_globs)
    record = Plan(
        request_key(request), len(study.subjects), len(study.columns), len(study.terms),
        study.tested, _grid_voxels(roster), work.job_checksums(jobs),
        Stamps(images.globs, images.files | watched.files),
    )  # fmt: skip
    write_json(Path(plan), record)


def _note_earlier_results(work: Work) -> None:
    """They stay, whole, until new maps replace them, which may be hours away or never."""
    folder = OutputFolder(work.output)
    if work.marker("report").exists():
        folder.withdraw("plan")
    elif (work.output / names.SUMMARY).exists():
        note = (
            "A run with other settings or inputs has started here and has not finished. Any "
            "results in this folder are those of the earlier run that summary.json describes.\n"
        )
        folder.write("plan", names.UNFINISHED, note.encode())


def _jobs(settings: Settings, roster: Roster, study: Study) -> dict[str, msgspec.Struct]:
    read = _files([*(source.path for source in roster.sources), *settings.overlays])
    reading = [stamps(read), *(getattr(settings, key) for key in stages.READING_KEYS)]
    table_rows = roster.table_rows if roster.sources[0].volume is not None else None
    fit, permutations = study.fit_job(settings), study.permutation_jobs(settings)
    return {
        "patterns": PatternsJob(roster.sources, table_rows, fingerprint(reading)),
        "fit": fit,
        **{f"permute-{label}": job for label, job in permutations.items()},
        "maps": MapsJob(
            study, settings.inference, settings.shards, fingerprint([fit, permutations])
        ),
        "report": ReportJob(settings, {settings.subjects: file_checksum(settings.subjects)}),
    }


def _files(paths: list[str]) -> list[str]:
    return with_companions([str(Path(path).absolute()) for path in paths])


def _holds(path: Path, content: bytes) -> bool:
    return path.is_file() and path.read_bytes() == content


def _grid_voxels(roster: Roster) -> int:
    """For the resources of the step that reads the images, which also reports a broken one."""
    try:
        return math.prod(open_image(roster.sources[0].path, "the first image").grid.shape)
    except InputError:
        return 1
