"""The stages that turn users' files into lesions and a study."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from waldmap.analysis.slices import check_slice
from waldmap.analysis.study import Study
from waldmap.base.errors import InputError
from waldmap.config.settings import Settings

if TYPE_CHECKING:
    from waldmap.cohort.images.image import ImageLike
    from waldmap.cohort.images.scan import Source
    from waldmap.cohort.patterns.lesions import Lesions
    from waldmap.cohort.roster import Roster

READING_KEYS = (
    "mask",
    "background",
    "atlas",
    "atlas_labels",
    "threshold",
    "lesion_labels",
    "resample",
    "min_lesions",
)


def read(
    sources: Sequence["Source"],
    table_rows: int | None,
    settings: Settings,
    threads: int,
    earlier: Sequence[str] = (),
    **loaded: "ImageLike",
) -> "Lesions":
    """Read the images. If they have problems, or there are ``earlier`` ones, raise them all."""
    from waldmap.cohort.patterns.reading import read_lesions

    if earlier and not sources:
        raise InputError(*earlier)
    options: dict[str, Any] = {key: loaded.get(key, getattr(settings, key)) for key in READING_KEYS}
    try:
        lesions = read_lesions(sources, **options, table_rows=table_rows, n_jobs=threads)
    except InputError as error:
        raise InputError(*earlier, *error.problems) from None
    grid = lesions.grid
    if problems := [*earlier, *check_slice(settings.figures.slice, grid.shape, grid.affine_mm)]:
        raise InputError(*problems)
    return lesions


def design(roster: "Roster", lesions: "Lesions", settings: Settings) -> Study:
    """The study of a roster without problems. It follows `read`, since a formula may use what
    was measured in the images."""
    from waldmap.analysis.validation import roster_problems
    from waldmap.cohort.roster import add_design

    if roster.design is None:
        add_design(roster, settings, lesions.measures)
        if problems := roster_problems(roster, settings):
            if roster.problems and not lesions.lesion_voxels.all():
                problems.append(
                    "formula: some subjects have no lesion, so their volume is 0. For a logarithm, "
                    "write log1p(lesion_mm3)."
                )
            raise InputError(*problems)
    return Study.of(roster, settings)
