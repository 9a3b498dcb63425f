"""Whether an earlier plan and its results still hold.

Snakemake cannot tell: the inputs' names come from the table, and thousands of them would make it
crawl. Nothing is deleted here, since the Snakefile is also parsed for a dry run.
"""

from pathlib import Path

from waldmap.base.files import read_json
from waldmap.results import names
from waldmap.results.folder import OutputFolder
from waldmap.workflow.jobs import Plan
from waldmap.workflow.paths import Work, checksum, fingerprint, stamps


def request_key(request: str) -> str:
    return fingerprint([request, str(Path.cwd())])


def choose_plan(work: Work, request: str) -> Path:
    """The earlier plan if it holds. Otherwise a new name, which Snakemake will have to make."""
    earlier, key = work.markers("plan"), request_key(request)
    if len(earlier) == 1 and _holds(work, earlier[0], key) and not lost_steps(work):
        return earlier[0]
    return work.marker("plan", fingerprint([key, [path.name for path in earlier]]))


def lost_steps(work: Work) -> list[str]:
    """The steps that are marked as done, but whose results have gone or been replaced."""
    folder, summary = OutputFolder(work.output), work.output / names.SUMMARY
    needs = {
        "patterns": [work.digest, work.index, work.bits, work.arrays],
        "maps": [work.analysis, work.output / names.MASK, *folder.written("maps")],
        "report": [summary, *folder.written("report")],
    }
    for marker in work.markers("report"):
        if summary.exists() and read_json(marker, dict)["summary"] != checksum(summary):
            return list(needs)
    return [
        step
        for step, files in needs.items()
        if work.markers(step) and not all(file.exists() for file in files)
    ]


def _holds(work: Work, path: Path, key: str) -> bool:
    if read_json(path, dict).get("request") != key:  # an earlier release's plan has other fields
        return False
    plan = read_json(path, Plan)
    unchanged = plan.watched == stamps(list(plan.watched.files), list(plan.watched.globs))
    return unchanged and plan.jobs == work.job_checksums(plan.jobs)
