"""The whole analysis in memory, on images and a DataFrame."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from nibabel.spatialimages import SpatialImage

from waldmap.analysis import stages
from waldmap.analysis.outputs import ImageMaker, describe
from waldmap.analysis.regions import region_patterns
from waldmap.analysis.statistics import Fits
from waldmap.analysis.study import FitJob
from waldmap.analysis.validation import cohort_problems
from waldmap.base.engine import Engine
from waldmap.base.errors import InputError, InputWarning
from waldmap.base.files import plain
from waldmap.base.machine import thread_count
from waldmap.cohort.in_memory import match_images
from waldmap.cohort.table.reader import table_from_frame
from waldmap.config.schema import resolve
from waldmap.inference.problem import Layout
from waldmap.results.reader import Results
from waldmap.results.summary import summarise

ImageLike = str | os.PathLike[str] | SpatialImage

_IN_MEMORY = "(in memory)"


def fit_images(
    images: ImageLike | Sequence[ImageLike],
    table: pd.DataFrame,
    formula: str,
    *,
    mask: ImageLike | None = None,
    atlas: ImageLike | None = None,
    atlas_labels: str | os.PathLike[str] | None = None,
    link: str = "probit",
    estimator: str = "mean",
    contrasts: Mapping[str, str] | None = None,
    joint: Mapping[str, str | Sequence[str]] | None = None,
    predictions: Mapping[str, Mapping[str, Any]] | None = None,
    comparisons: Mapping[str, Sequence[str]] | None = None,
    min_lesions: int | str = 1,
    threshold: float | None = None,
    lesion_labels: Sequence[int] | None = None,
    repeated: str | None = None,
    missing: str = "error",
    recode: Mapping[str, Mapping[Any, Any]] | None = None,
    resample: str = "never",
    mirror: str | Mapping[str, Any] | None = None,
    inference: Mapping[str, Any] | None = None,
    n_jobs: int = 1,
) -> Results:
    """Map the association of lesions with each term of a formula. No result is written to disk.

    Parameters
    ----------
    images : sequence of paths or nibabel images, one 4D image, or a path pattern
        A lesion map for each row of ``table``, in its order. A pattern such as
        ``"masks/{participant_id}.nii.gz"`` finds each row's image by its cells.
    table : DataFrame
        A row per subject.
    formula : str
        The covariates, such as ``"age + sex + nihss"``.
    mask : path or nibabel image, optional
        Only the voxels in which it is not zero are analysed.
    atlas : path, nibabel image or name, optional
        An image of region numbers. A name such as ``"harvard-oxford"`` is downloaded once.
    atlas_labels : path, optional
        A file with the regions' names.
    link : {"probit", "logit", "cloglog"}
        The link function.
    estimator : {"mean", "jeffreys", "median", "ml"}
        Mean bias reduction, the Jeffreys penalty, median bias reduction or maximum likelihood.
    contrasts : mapping, optional
        Named sums of terms, such as ``{"decade": "10 * age"}``.
    joint : mapping, optional
        Named joint tests, such as ``{"curve": "bs(age, df=4)"}``.
    predictions : mapping, optional
        Probability maps at named values, such as ``{"old": {"age": 80}}``.
    comparisons : mapping, optional
        Named pairs of predictions, such as ``{"oldVsYoung": ["old", "young"]}``.
    min_lesions : int or str
        The fewest lesioned subjects in an analysed voxel, as a count or such as ``"10%"``.
    threshold : float, optional
        For images that are not binary: a value above this counts as lesion.
    lesion_labels : sequence of int, optional
        For segmentations: the values that count as lesion.
    repeated : str, optional
        The column that names the person, where people have several scans.
    missing : {"error", "drop"}
        What to do about subjects who lack an image, or a cell that the study uses.
    recode : mapping, optional
        Cells to replace first, such as ``{"age": {"89+": 89}}``.
    resample : {"never", "nearest"}
        Whether images on other grids are brought to the common grid.
    mirror : {"left", "right"} or mapping, optional
        The side to bring each lesion to, or the subjects to mirror, such as ``{"side": "R"}``.
    inference : mapping, optional
        As the config's section, such as ``{"terms": ["nihss"], "permutations": 1000}``.
    n_jobs : int
        Threads, or -1 for all cores. The results do not depend on it.

    Returns
    -------
    Results
        The same maps and tables that the workflow writes.

    Raises
    ------
    InputError
        With every problem in the inputs, before any fitting.

    Examples
    --------
    On the cohort that ``waldmap demo`` simulates:

    >>> table = pd.read_table("results/demo/simulated/participants.tsv")
    >>> images = "results/demo/simulated/masks/{participant_id}_lesion.nii.gz"
    >>> results = waldmap.fit_images(images, table, "age + sex + duration", min_lesions=5)
    >>> results.terms
    ['Intercept', 'age', 'sexM', 'duration']
    >>> results.image("duration", "tstar").shape
    (91, 109, 91)
    """
    # Each keyword is the config key of its name.
    given = {key: value for key, value in locals().items() if key not in ("table", "n_jobs")}
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"`table` is a {type(table).__name__}. Give a pandas DataFrame.")
    if isinstance(images, pd.Series) and not images.index.equals(table.index):
        raise InputError(
            "`images` is a Series whose index differs from the table's, and images meet rows by "
            "position. Give `images.loc[table.index]`, or `list(images)` if the order is right."
        )
    threads = thread_count(n_jobs)
    given |= {key: _described(given[key]) for key in ("images", "mask", "atlas")}
    settings = resolve(given | {"subjects": _IN_MEMORY, "output": _IN_MEMORY}, "fit_images")
    cohort, sources = match_images(images, table_from_frame(table), settings)
    overlays: Any = ("mask", mask), ("atlas", atlas)
    loaded = {key: image for key, image in overlays if given[key] == _IN_MEMORY}
    problems = cohort_problems(cohort, settings)
    lesions = stages.read(sources, cohort.table_rows, settings, threads, problems, **loaded)
    study = stages.design(cohort, lesions, settings)
    for message in (*study.warnings, *lesions.warnings):
        warnings.warn(message, InputWarning, stacklevel=2)

    engine, memory = Engine(threads), _Memory()
    tests, draws = study.permutation_jobs(settings), settings.inference.permutations

    def fits_of(fit: FitJob, bits: np.ndarray, layout: Layout | None) -> Fits:
        estimates = stages.fit(fit, bits, engine)
        nulls = {key: stages.score(job, bits, engine) for key, job in study.score_jobs().items()}
        maxima = {
            key: stages.permute(job, bits, layout, nulls.get(key), range(draws), engine)
            for key, job in (tests.items() if len(bits) else ())
        }
        return Fits(estimates, {key: null.score for key, null in nulls.items()}, maxima)

    voxels, regions = (
        fits_of(study.fit_job(settings), lesions.bits, stages.layout_of(lesions)),
        None,
    )
    if lesions.atlas:
        regions = fits_of(study.plain_fit_job(), region_patterns(lesions), None)
    outcome = describe(study, lesions, voxels, regions, settings.inference, memory, threads)
    for message in outcome.cautions:
        warnings.warn(message, InputWarning, stacklevel=2)
    return Results(
        plain(summarise(outcome, settings, {})),
        lambda name: memory.images[name](),
        lambda name: memory.tables[name].copy(),
    )


class _Memory:
    """Keeps values per analysed voxel. A volume is built only when it is asked for."""

    def __init__(self) -> None:
        self.images: dict[str, ImageMaker] = {}
        self.tables: dict[str, pd.DataFrame] = {}

    def add_images(self, images: Mapping[str, ImageMaker]) -> None:
        self.images.update(images)

    def add_table(self, name: str, table: pd.DataFrame) -> None:
        self.tables[name] = table


def _described(image: object) -> str | None:
    if isinstance(image, str | os.PathLike):
        return os.fspath(image)
    return None if image is None else _IN_MEMORY
