"""Which results still hold, and so what must run.

Snakemake cannot tell: the inputs' names come from the table, and thousands of them would make it
crawl. Asking deletes nothing, since the Snakefile is also parsed for a dry run.
"""

import glob
import hashlib
import os
from collections.abc import Collection, Iterable
from pathlib import Path

import msgspec

from waldmap.base.files import Record, file_checksum, json_bytes, read_json
from waldmap.base.version import __version__
from waldmap.cohort.images.sources import companions, stamp
from waldmap.results import names
from waldmap.results.folder import OutputFolder
from waldmap.workflow.state.paths import Work
from waldmap.workflow.state.records import Plan, Reported, Schedule, Stamps, Task


def plan_holds(work: Work, request: str) -> bool:
    """Whether the stored plan is for this request, and for the inputs as they are now."""
    plan, schedule = stored(work.plan, Plan), stored(work.schedule, Schedule)
    if plan is None or plan.request != request_key(request):
        return False
    needed = set(map(work.job, [*plan.reads, *(schedule.tasks if schedule else [plan.patterns])]))
    needed |= {work.result(plan.patterns)} if schedule else set()
    unchanged = plan.files == _stamps(plan.files) and plan.globs == matches(plan.globs)
    return unchanged and all(file.exists() for file in needed) and not lost_steps(work)


def due(work: Work) -> list[Task]:
    """What a plan that holds has yet to run, in order. `design` reveals the tasks after it."""
    if schedule := stored(work.schedule, Schedule):
        # Maps that exist need their fits no longer.
        tasks = schedule.of("report") if done(work, "maps") else schedule.tasks
    else:
        plan = read_json(work.plan, Plan)
        reads = [] if work.result(plan.patterns).exists() else plan.reads
        tasks = [*reads, plan.patterns, Task("design")]
    return [task for task in tasks if not work.result(task).exists()]


def done(work: Work, step: str) -> Path | None:
    """The result of an undivided step, if it has run for the present study."""
    schedule = stored(work.schedule, Schedule)
    results = map(work.result, schedule.of(step) if schedule else [])
    return next((result for result in results if result.exists()), None)


def lost_steps(work: Work) -> list[str]:
    """The steps that are marked as done, but whose results have gone or been replaced."""
    folder, summary = OutputFolder(work.output), work.output / names.SUMMARY
    needs = {
        "patterns": [work.digest, work.bits, *work.lesions],
        "maps": [work.analysis, work.output / names.MASK, *folder.written("maps")],
        "report": [summary, *folder.written("report")],
    }
    for marker in work.results("report"):
        if summary.is_file() and read_json(marker, Reported).summary != file_checksum(summary):
            return list(needs)
    return [
        step
        for step, files in needs.items()
        if work.results(step) and not all(file.exists() for file in files)
    ]


def start_over(work: Work) -> None:
    """Before a new plan, remove whatever would wrongly pass for done."""
    for path in (work.schedule, *work.file("").glob(f"plan-{'[0-9a-f]' * 16}.json")):
        path.unlink(missing_ok=True)  # version 0.1 named its plans by a key
    if lost := lost_steps(work):
        forget(work, "report", *lost)


def forget(work: Work, *steps: str, but: Collection[Task] = ()) -> None:
    for path in {path for step in steps for path in work.results(step)} - {*map(work.result, but)}:
        path.unlink()


def stored(path: Path, kind: type[Record]) -> Record | None:
    """None if the file is missing, or is another release's."""
    try:
        return read_json(path, kind)
    except (FileNotFoundError, ValueError, msgspec.ValidationError):
        return None


def request_key(request: str) -> str:
    return fingerprint([request, str(Path.cwd())])


def fingerprint(value: object) -> str:
    content = value if isinstance(value, bytes) else json_bytes(value, compact=True)
    return hashlib.sha256(__version__.encode() + content).hexdigest()[:16]


def input_stamps(paths: Iterable[str]) -> Stamps:
    """Of users' files, and of the others that reading them opens."""
    # A `Path` for each of 40,000 images would cost several times what their stamps do.
    start = str(Path.cwd())
    files = (os.path.join(start, path) for path in dict.fromkeys(paths))  # noqa: PTH118
    return _stamps(file for path in files for file in (path, *companions(path)))


def matches(globs: Iterable[str]) -> dict[str, list[str]]:
    return {pattern: sorted(glob.glob(pattern)) for pattern in globs}  # noqa: PTH207


def _stamps(paths: Iterable[str]) -> Stamps:
    return {path: stamp(path) for path in paths}
