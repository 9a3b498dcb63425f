"""What is wrong with a study, short of opening its images. One report lists every problem."""

from pathlib import Path

from waldmap.analysis.hypotheses import obstacle
from waldmap.analysis.questions import ask
from waldmap.base.errors import InputError
from waldmap.cohort.included import Cohort
from waldmap.config.settings import Settings
from waldmap.results.folder import OutputFolder


def study_problems(cohort: Cohort, settings: Settings) -> list[str]:
    labels = cohort.design.labels if cohort.design else []
    folder, inputs = OutputFolder(Path(settings.output)), [settings.subjects, *settings.overlays]
    return [*cohort_problems(cohort, settings), *folder.problems(labels, inputs)]


def cohort_problems(cohort: Cohort, settings: Settings) -> list[str]:
    """What is wrong with the table and the model."""
    design, inference = cohort.design, settings.inference
    if cohort.problems or design is None:
        return list(cohort.problems)
    try:
        questions = ask(design, settings)
    except InputError as error:
        return list(error.problems)
    if not inference.permutations and inference.statistic != "score":
        return []
    found = (obstacle(cohort, label, questions.terms[label]) for label in questions.tested)
    return list(filter(None, found))
