"""What is wrong with a study, short of opening its images. One report lists every problem."""

from pathlib import Path

from waldmap.cohort.roster import Roster
from waldmap.config.settings import Settings
from waldmap.results.folder import OutputFolder


def study_problems(roster: Roster, settings: Settings) -> list[str]:
    labels = roster.design.labels if roster.design else []
    folder, inputs = OutputFolder(Path(settings.output)), [settings.subjects, *settings.overlays]
    return [*roster_problems(roster, settings), *folder.problems(labels, inputs)]


def roster_problems(roster: Roster, settings: Settings) -> list[str]:
    """What is wrong with the table and the model."""
    design = roster.design
    if roster.problems or design is None or not settings.inference.permutations:
        return list(roster.problems)
    from waldmap.inference.shuffling import check_blocks

    tested = design.select(settings.inference.terms)
    labels = [design.labels[i] for i in tested]
    return check_blocks(design.matrix, design.weights[tested], labels, roster.blocks)
