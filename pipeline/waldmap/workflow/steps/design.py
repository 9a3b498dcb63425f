"""Build the design, which may use what was measured in the images, and write the later jobs."""

import warnings

from waldmap.analysis import stages
from waldmap.analysis.cost import Size
from waldmap.analysis.slices import check_slice
from waldmap.analysis.study import Study
from waldmap.base.errors import InputError
from waldmap.base.files import file_checksum, read_json, write_json
from waldmap.base.prose import counted
from waldmap.cohort.patterns.lesions import Lesions
from waldmap.cohort.roster import assemble_roster
from waldmap.config.settings import Settings
from waldmap.results.folder import OutputFolder
from waldmap.workflow.job import StudyWarning
from waldmap.workflow.jobs import MapsJob, OnPatterns, Plan, ReportJob, Schedule
from waldmap.workflow.paths import Work, fingerprint
from waldmap.workflow.steps.plan import patterns_job


def run(work: Work, threads: int) -> str:
    plan = read_json(work.plan, Plan)
    settings, folder = plan.settings, OutputFolder(work.output)
    roster = assemble_roster(settings)
    if roster.problems or fingerprint(patterns_job(roster, settings)) != plan.patterns:
        raise InputError("the table or an image changed while it was read. Run the study again.")
    lesions = Lesions.load(work.patterns)
    study, grid = stages.design(roster, lesions, settings), lesions.grid
    problems = check_slice(settings.figures.slice, grid.shape, grid.affine_mm)
    if problems := problems + folder.problems(study.terms, []):
        raise InputError(*problems)

    schedule = _write_jobs(work, plan.patterns, study, lesions, settings)
    for message in schedule.warnings:
        warnings.warn(message, StudyWarning, stacklevel=1)
    work.keep_jobs(schedule.keys)
    if work.marker("report", schedule.keys["report"]).exists():
        folder.withdraw("plan")  # the note that the results are an earlier run's
    write_json(work.schedule, schedule)
    noted = f" ({counted(len(schedule.warnings), 'warning')})" if schedule.warnings else ""
    return f"Built a design with {counted(len(study.columns), 'column')}{noted}"


def _write_jobs(
    work: Work, patterns: str, study: Study, lesions: Lesions, settings: Settings
) -> Schedule:
    keys, digest, inference = {"patterns": patterns}, work.digest.read_text(), settings.inference

    def write(name: str, job: object) -> str:
        keys[name] = work.write_job(name, job)
        return keys[name]

    fit = write("fit", OnPatterns(digest, study.fit_job(settings)))
    labels = {
        label: write(f"permute-{label}", OnPatterns(digest, job))
        for label, job in study.permutation_jobs(settings).items()
    }
    size = Size.of(study, lesions)
    ranges = size.permutation_ranges(inference.permutations, settings.shards)
    fits = work.fits(settings.shards, fit, labels, ranges)
    maps = write("maps", MapsJob(patterns, study, inference, fits))
    write(
        "report", ReportJob(maps, settings, {settings.subjects: file_checksum(settings.subjects)})
    )
    return Schedule(size, fits, keys, [*study.warnings, *lesions.warnings])
