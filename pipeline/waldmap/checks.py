"""Check a study's table, images and settings together, so that one report lists every problem."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from waldmap.errors import InputError
from waldmap.output.folder import OutputFolder

if TYPE_CHECKING:
    from waldmap.cohort.grid import Grid
    from waldmap.cohort.lesions import Lesions
    from waldmap.cohort.roster import Roster

OVERLAY_KEYS = ("mask", "background", "atlas", "atlas_labels")
IMAGE_SETTINGS = (*OVERLAY_KEYS, "threshold", "resample", "min_lesions")


def study_problems(roster: "Roster", config: dict[str, Any]) -> list[str]:
    """What is wrong with a study, short of opening its images."""
    inputs = [config[key] for key in ("subjects", *OVERLAY_KEYS) if config[key]]
    labels = roster.design.labels if roster.design else []
    folder = OutputFolder(Path(config["output"]))
    return [*roster_problems(roster, config), *folder.problems(labels, inputs)]


def roster_problems(roster: "Roster", config: dict[str, Any]) -> list[str]:
    """What is wrong with the table and the model."""
    design = roster.design
    if roster.problems or design is None or not config["inference"]["permutations"]:
        return list(roster.problems)
    from waldmap.inference.shuffling import check_blocks

    tested = design.select(config["inference"]["terms"])
    labels = [design.labels[i] for i in tested]
    return check_blocks(design.matrix, design.weights[tested], labels, roster.blocks)


def read_checked(
    sources: Sequence[Any],
    table_rows: int | None,
    config: dict[str, Any],
    threads: int,
    earlier: Sequence[str] = (),
) -> "Lesions":
    """Read the images. If they have problems, or there are ``earlier`` ones, raise them all."""
    from waldmap.cohort.lesions import read_lesions

    if earlier and not sources:
        raise InputError(*earlier)
    settings = {key: config[key] for key in IMAGE_SETTINGS}
    try:
        lesions = read_lesions(sources, **settings, table_rows=table_rows, n_jobs=threads)
    except InputError as error:
        raise InputError(*earlier, *error.problems) from None
    if problems := [*earlier, *slice_problems(config, lesions.grid)]:
        raise InputError(*problems)
    return lesions


def slice_problems(config: dict[str, Any], grid: "Grid") -> list[str]:
    from waldmap.output.slices import check_slice

    return check_slice(config["figures"]["slice"], grid.shape, grid.affine_mm)
