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
from waldmap.figures import (
    probability_figures,
    quality,
    quality_figures,
    region_figures,
    term_figures,
)
from waldmap.figures.background import choose_background, lies_in_mni
from waldmap.figures.colours import Scale
from waldmap.figures.scene import Scene
from waldmap.figures.sheet import STYLE, Sheet, printable
from waldmap.results import names
from waldmap.results.maps import nifti_gz, values
from waldmap.results.reader import Results, summary_of
from waldmap.results.survival import criteria, on_own_scale, read_maps, term_name, tested_terms


def draw_figures(
    results: Results, settings: Figures, background: str | None, *, n_jobs: int = 1
) -> Iterator[tuple[str, bytes]]:
    """Draw the quality checks, the figures of each term but the intercept, and the predictions.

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
    summary = summary_of(results)
    yield "figures/incidence", partial(quality_figures.incidence, scene, summary.rows)
    volumes = quality.lesion_volumes(results)
    yield "figures/lesion_volume", partial(quality_figures.lesion_volume, volumes)
    columns = quality.varying(quality.design_columns(results))
    if columns.shape[1] > 1:
        yield "figures/design", partial(quality_figures.design_correlation, columns)
    for term in progress(tested_terms(results), "Drawing figures"):
        maps = _term_maps(results, scene, term, settings, n_jobs)
        about, stem = summary.terms[term], f"figures/contrast-{term}"
        if about.kind != "joint":
            yield f"{stem}_panels", partial(term_figures.panels, scene, maps)
        yield f"{stem}_montage", partial(term_figures.montage, scene, maps)
        yield f"{stem}_glass", partial(term_figures.glass, scene, maps)
        if (name := names.term_table_name(term, "curve")) in summary.tables:
            curve = maps.name, about.variables[0], results.table(name)
            yield f"{stem}_curve", partial(probability_figures.curve, *curve)
        if names.term_table_name(term, "regions") in summary.tables and about.kind != "joint":
            regions, alpha = results.regions(term), summary.config.inference.alpha
            if regions["p"].notna().any():
                yield f"{stem}_regions", partial(region_figures.forest, maps.name, regions, alpha)
    if summary.predictions:
        predicted = {
            printable(summary.heading(label), label): scene.grid.take(
                values(results.prediction(label))
            )
            for label in summary.predictions
        }
        yield "figures/predictions", partial(probability_figures.predictions, scene, predicted)
    for label, (first, second) in summary.comparisons.items():
        difference = (
            f"{label}: {first} minus {second}",
            scene.grid.take(values(results.comparison(label))),
        )
        yield (
            f"figures/comparison-{label}",
            partial(probability_figures.risk_difference, scene, *difference),
        )


def _term_maps(
    results: Results, scene: Scene, term: str, settings: Figures, n_jobs: int
) -> term_figures.TermMaps:
    summary, criterion = summary_of(results), criteria(results, term)[0]
    config, about = summary.config, summary.terms[term]
    signed = about.kind != "joint"
    volumes = read_maps(results, term, [about.main, criterion.stat, *["t"] * signed], n_jobs)
    tstar, logp, *unadjusted = map(scene.grid.take, volumes.values())
    surviving = criterion.passes(logp)
    if settings.slice is None:
        index = term_figures.informative_slice(scene, tstar, surviving)
    else:
        index = scene.grid.index(0, settings.slice)
    threshold = on_own_scale(about, settings.threshold)
    return term_figures.TermMaps(
        name=printable(term_name(results, term), term),
        t=unadjusted[0] if signed else tstar,
        tstar=tstar,
        surviving=surviving,
        criterion=criterion,
        scale=Scale.of_statistics(threshold, tstar, *unadjusted, signed=signed),
        cluster_threshold=on_own_scale(
            about, -NormalDist().inv_cdf(config.inference.cluster_p / 2)
        ),
        symbol="t" if config.estimator == "ml" else r"\tilde{t}",
        slice_index=index,
    )
