"""Every figure of an analysis, and the background they are drawn on."""

from collections.abc import Callable, Iterator
from functools import partial
from statistics import NormalDist

import matplotlib.style

from waldmap.analysis.slices import check_slice
from waldmap.base.errors import InputError
from waldmap.base.progress import progress
from waldmap.cohort.images.grid import Grid
from waldmap.config.settings import Figures
from waldmap.figures import quality, quality_figures, term_figures
from waldmap.figures.background import choose_background, lies_in_mni
from waldmap.figures.colours import Scale
from waldmap.figures.scene import Scene
from waldmap.figures.sheet import STYLE, Sheet, printable
from waldmap.results import names
from waldmap.results.maps import nifti_gz
from waldmap.results.reader import Results, summary_of
from waldmap.results.survival import criteria, read_maps, term_name, tested_terms

_TERM_FIGURES = {
    "panels": term_figures.panels,
    "montage": term_figures.montage,
    "glass": term_figures.glass,
}


def draw_figures(
    results: Results, settings: Figures, background: str | None, *, n_jobs: int = 1
) -> Iterator[tuple[str, bytes]]:
    """Draw the quality checks, and three figures for each term but the intercept.

    Yields each file's path under the output folder, the background's first, and its content.
    ``background`` is the path of an image to draw on; None chooses one.
    """
    count = results.lesion_count
    if problems := check_slice(settings.slice, count.shape, Grid.of(count).affine_mm):
        raise InputError(*problems)
    oriented = summary_of(results).oriented
    in_mni = lies_in_mni(count, oriented)
    image = choose_background(results, background, in_mni)
    yield names.BACKGROUND, nifti_gz(image)

    scene = Scene.of(count, image, oriented=oriented, in_mni=in_mni)
    formats = dict.fromkeys(["png", *settings.formats])
    for stem, draw in _drawings(results, scene, settings, n_jobs):
        # The user's matplotlibrc must not change the layout, nor ours their session.
        with matplotlib.style.context(["default", STYLE]):
            sheet = draw()
            files = [(f"{stem}.{kind}", sheet.render(kind)) for kind in formats]
        yield from files


def _drawings(
    results: Results, scene: Scene, settings: Figures, n_jobs: int
) -> Iterator[tuple[str, Callable[[], Sheet]]]:
    subjects = summary_of(results).subjects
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
    results: Results, scene: Scene, term: str, settings: Figures, n_jobs: int
) -> term_figures.TermMaps:
    config, criterion = summary_of(results).config, criteria(results, term)[0]
    volumes = read_maps(results, term, ["t", "tstar", criterion.stat], n_jobs)
    t, tstar, logp = map(scene.grid.take, volumes.values())
    surviving = criterion.passes(logp)
    if settings.slice is None:
        index = term_figures.informative_slice(scene, tstar, surviving)
    else:
        index = scene.grid.index(0, settings.slice)
    return term_figures.TermMaps(
        name=printable(term_name(results, term), term),
        t=t,
        tstar=tstar,
        surviving=surviving,
        criterion=criterion,
        scale=Scale.of_statistics(settings.threshold, t, tstar),
        cluster_threshold=-NormalDist().inv_cdf(config.inference.cluster_p / 2),
        symbol="t" if config.estimator == "ml" else r"\tilde{t}",
        slice_index=index,
    )
