"""Build the design, which may use what was measured in the images, and write the later jobs."""

import shutil

from waldmap.analysis import stages
from waldmap.analysis.slices import check_slice
from waldmap.base.errors import InputError, plain_warning
from waldmap.base.files import write_json
from waldmap.base.prose import counted
from waldmap.cohort.included import assemble_cohort
from waldmap.cohort.patterns.lesions import Lesions
from waldmap.results.folder import OutputFolder
from waldmap.workflow.state.jobs import keep_jobs, write_later_jobs, write_patterns_job
from waldmap.workflow.steps import Step


def run(step: Step) -> str:
    work, plan = step.work, step.plan
    settings, folder = plan.settings, OutputFolder(work.output)
    cohort = assemble_cohort(settings)
    if cohort.problems or write_patterns_job(work, cohort, settings) != plan.patterns:
        raise InputError("the table or an image changed while it was read. Run the study again.")
    lesions = Lesions.load(work.patterns)
    study, grid = stages.design(cohort, lesions, settings), lesions.grid
    problems = check_slice(settings.figures.slice, grid.shape, grid.affine_mm)
    if problems := problems + folder.problems(study.terms, []):
        raise InputError(*problems)

    schedule = write_later_jobs(work, plan, study, lesions)
    step.notes.writelines(map(plain_warning, schedule.warnings))
    keep_jobs(work, [*plan.reads, *schedule.tasks])
    # `patterns` has merged these, but Snakemake expects a job's inputs to outlast it.
    shutil.rmtree(work.pattern("read").parent, ignore_errors=True)
    if work.result(*schedule.of("report")).exists():
        folder.withdraw("plan")  # the note that the results are an earlier run's
    write_json(work.schedule, schedule)
    noted = f" ({counted(len(schedule.warnings), 'warning')})" if schedule.warnings else ""
    return f"Built a design with {counted(len(study.columns), 'column')}{noted}"
