"""Whether an earlier plan and its results still hold.

Snakemake cannot tell: the inputs' names come from the table, and thousands of them would make it
crawl. Nothing is deleted here, since the Snakefile is also parsed for a dry run.
"""

from pathlib import Path

import msgspec

from waldmap.base.files import Record, read_json
from waldmap.results import names
from waldmap.results.folder import OutputFolder
from waldmap.workflow.jobs import Plan, Reported, Schedule
from waldmap.workflow.paths import Work, checksum, fingerprint, stamps


def request_key(request: str) -> str:
    return fingerprint([request, str(Path.cwd())])


def plan_holds(work: Work, request: str) -> bool:
    plan, schedule = stored(work.plan, Plan), stored(work.schedule, Schedule)
    if plan is None or plan.request != request_key(request):
        return False
    needed = [work.job("patterns", plan.patterns)]
    if schedule:
        needed += [work.job(*job) for job in schedule.keys.items()]
        needed += [work.marker("patterns", plan.patterns)]
    unchanged = plan.watched == stamps(list(plan.watched.files), list(plan.watched.globs))
    return unchanged and all(file.exists() for file in needed) and not lost_steps(work)


def lost_steps(work: Work) -> list[str]:
    """The steps that are marked as done, but whose results have gone or been replaced."""
    folder, summary = OutputFolder(work.output), work.output / names.SUMMARY
    needs = {
        "patterns": [work.digest, work.index, work.bits, work.arrays],
        "maps": [work.analysis, work.output / names.MASK, *folder.written("maps")],
        "report": [summary, *folder.written("report")],
    }
    for marker in work.markers("report"):
        if summary.exists() and read_json(marker, Reported).summary != checksum(summary):
            return list(needs)
    return [
        step
        for step, files in needs.items()
        if work.markers(step) and not all(file.exists() for file in files)
    ]


def stored(path: Path, kind: type[Record]) -> Record | None:
    """None if the file is missing, or is another release's."""
    try:
        return read_json(path, kind)
    except (FileNotFoundError, ValueError, msgspec.ValidationError):
        return None
