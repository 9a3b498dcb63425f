"""Read the table, find the images, build the design, and write each later step's job file."""

import json
import math
import sys
from dataclasses import astuple
from pathlib import Path
from typing import Any

from waldmap import __version__
from waldmap.atomic import write_json
from waldmap.checks import (
    IMAGE_SETTINGS,
    OVERLAY_KEYS,
    read_checked,
    slice_problems,
    study_problems,
)
from waldmap.cohort.grid import Grid
from waldmap.cohort.images import open_image
from waldmap.cohort.roster import Roster, assemble_roster
from waldmap.cohort.streams import file_checksum
from waldmap.errors import InputError
from waldmap.machine import usable_cores
from waldmap.output import names
from waldmap.output.folder import OutputFolder
from waldmap.study import Study
from waldmap.workflow.freshness import lost_steps, request_key
from waldmap.workflow.paths import (
    Work,
    fingerprint,
    read_json,
    stamps,
    with_companions,
    write_if_changed,
)


def run(work: Work, threads: int, plan: str, request: str) -> None:
    config = json.loads(request)["config"]
    # Stamped before it is read, so that an edit made meanwhile is noticed next time.
    watched = stamps(_files(config, "subjects", *OVERLAY_KEYS))
    roster = assemble_roster(config)
    if problems := study_problems(roster, config):
        read_checked(roster.sources, roster.table_rows, config, min(usable_cores(), 4), problems)
    for warning in roster.warnings:
        print(f"waldmap: warning: {warning}", file=sys.stderr)

    study = Study.of(roster, config)
    jobs = _jobs(config, roster, study)
    contents = {
        name: json.dumps({"version": __version__, **job}).encode() for name, job in jobs.items()
    }
    same_images = _holds(work.job("patterns"), contents["patterns"])
    if same_images and work.marker("patterns").exists() and work.index.exists():
        grid = Grid.from_json(read_json(work.index)["grid"])
        if problems := slice_problems(config, grid):
            raise InputError(*problems)

    # An earlier plan must not outlive its job files.
    work.unmark("plan")
    if lost := lost_steps(work):
        work.unmark("report", *lost)
    for name, content in contents.items():
        write_if_changed(work.job(name), content)
    _note_earlier_results(work)
    images = stamps(with_companions(roster.watched_paths), roster.watched_globs)
    record = {
        "request": request_key(request),
        "subjects": len(study.subjects),
        "columns": len(study.columns),
        "terms": len(study.terms),
        "tested": study.tested,
        "grid_voxels": _grid_voxels(roster),
        "jobs": work.job_checksums(jobs),
        "watched": {"globs": images["globs"], "files": images["files"] | watched["files"]},
    }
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


def _jobs(config: dict[str, Any], roster: Roster, study: Study) -> dict[str, dict[str, Any]]:
    read = with_companions([source.path for source in roster.sources])
    read += _files(config, *OVERLAY_KEYS)
    fit, permutations = study.fit_job(config), study.permutation_jobs(config)
    return {
        "patterns": {
            "sources": [astuple(source) for source in roster.sources],
            # Only a 4D file is checked against the table's length.
            "table_rows": roster.table_rows if roster.sources[0].volume is not None else None,
            "settings": {key: config[key] for key in IMAGE_SETTINGS},
            "stamps": stamps(read),
        },
        "fit": fit,
        **{f"permute-{label}": job for label, job in permutations.items()},
        "maps": {
            "study": study.to_json(),
            "inference": config["inference"],
            "shards": config["shards"],
            "fits": fingerprint([fit, permutations]),
        },
        "report": {
            "config": config,
            "inputs": {config["subjects"]: file_checksum(config["subjects"])},
        },
    }


def _files(config: dict[str, Any], *keys: str) -> list[str]:
    return with_companions([str(Path(config[key]).absolute()) for key in keys if config[key]])


def _holds(path: Path, content: bytes) -> bool:
    return path.is_file() and path.read_bytes() == content


def _grid_voxels(roster: Roster) -> int:
    """For the resources of the step that reads the images, which also reports a broken one."""
    try:
        return math.prod(open_image(roster.sources[0].path, "the first image").grid.shape)
    except InputError:
        return 1
