"""Every figure of an analysis, and the background they are drawn on."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from statistics import NormalDist
from typing import Any

import matplotlib.style

from waldmap.cohort.grid import Grid
from waldmap.errors import InputError
from waldmap.output import names, quality, quality_figures, term_figures
from waldmap.output.background import choose_background, lies_in_mni
from waldmap.output.colours import Scale
from waldmap.output.findings import criteria, read_maps, term_name, tested_terms
from waldmap.output.maps import nifti_gz
from waldmap.output.scene import Scene
from waldmap.output.sheet import STYLE, Sheet, printable
from waldmap.output.slices import check_slice
from waldmap.progress import progress
from waldmap.results import Results

_TERM_FIGURES = {
    "panels": term_figures.panels,
    "montage": term_figures.montage,
    "glass": term_figures.glass,
}


def draw_figures(
    results: Results, settings: Mapping[str, Any], background: str | None, *, n_jobs: int = 1
) -> Iterator[tuple[str, bytes]]:
    """Draw the quality checks, and three figures for each term but the intercept.

    Parameters
    ----------
    results : Results
        A finished analysis.
    settings : mapping
        The ``figures`` section of the config.
    background : str or None
        The path of an image to draw on. None chooses one.
    n_jobs : int
        Threads that read the maps.

    Yields
    ------
    name : str
        A path relative to the output folder. The background's comes first.
    content : bytes
    """
    count = results.lesion_count
    if problems := check_slice(settings["slice"], count.shape, Grid.of(count).affine_mm):
        raise InputError(*problems)
    oriented = results.summary["oriented"]
    in_mni = lies_in_mni(count, oriented)
    image = choose_background(results, background, in_mni)
    yield names.BACKGROUND, nifti_gz(image)

    scene = Scene.of(count, image, oriented=oriented, in_mni=in_mni)
    formats = dict.fromkeys(["png", *settings["formats"]])
    for stem, draw in _drawings(results, scene, settings, n_jobs):
        # The user's matplotlibrc must not change the layout, nor ours their session.
        with matplotlib.style.context(["default", STYLE]):
            sheet = draw()
            files = [(f"{stem}.{kind}", sheet.render(kind)) for kind in formats]
        yield from files


def _drawings(
    results: Results, scene: Scene, settings: Mapping[str, Any], n_jobs: int
) -> Iterator[tuple[str, Callable[[], Sheet]]]:
    subjects = results.summary["subjects"]
    yield "figures/incidence", partial(quality_figures.incidence, scene, subjects)
    volumes = quality.lesion_volumes(results)
    yield "figures/lesion_volume", partial(quality_figures.lesion_volume, volumes)
    columns = quality.varying(quality.design_columns(results))
    if columns.shape[1] > 1:
        yield "figures/design", partial(quality_figures.design_correlation, columns)
    for term in progress(tested_terms(results), "Drawing figures"):
        maps = _term_maps(results, scene, term, settings, n_jobs)
        for kind, draw in _TERM_FIGURES.items():
            yield f"figures/contrast-{term}_{kind}", partial(draw, scene, maps)


def _term_maps(
    results: Results, scene: Scene, term: str, settings: Mapping[str, Any], n_jobs: int
) -> term_figures.TermMaps:
    config, criterion = results.summary["config"], criteria(results, term)[0]
    volumes = read_maps(results, term, ["t", "tstar", criterion.stat], n_jobs)
    t, tstar, logp = map(scene.grid.take, volumes.values())
    surviving = criterion.passes(logp)
    if settings["slice"] is None:
        index = term_figures.informative_slice(scene, tstar, surviving)
    else:
        index = scene.grid.index(0, settings["slice"])
    return term_figures.TermMaps(
        name=printable(term_name(results, term), term),
        t=t,
        tstar=tstar,
        surviving=surviving,
        criterion=criterion,
        scale=Scale.of_statistics(settings["threshold"], t, tstar),
        cluster_threshold=-NormalDist().inv_cdf(config["inference"]["cluster_p"] / 2),
        symbol="t" if config["estimator"] == "ml" else r"\tilde{t}",
        slice_index=index,
    )
