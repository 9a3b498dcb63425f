"""report.html: one file that needs no network."""

import base64
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from jinja2 import Environment, PackageLoader, StrictUndefined
from msgspec.structs import replace
from numpy.typing import NDArray

from waldmap.base.files import plain
from waldmap.base.prose import counted, number, percent
from waldmap.config.settings import Figures
from waldmap.figures import quality
from waldmap.figures.background import lies_in_mni, stored_background
from waldmap.figures.scene import Scene
from waldmap.report.methods import describe_methods
from waldmap.report.verdicts import Verdict, judge
from waldmap.report.viewer import STATISTICS, Viewer, brainsprite_script
from waldmap.results.maps import values
from waldmap.results.reader import Results, summary_of
from waldmap.results.summary import Summary
from waldmap.results.survival import (
    adjustments,
    on_own_scale,
    read_maps,
    shown_terms,
    term_name,
    tested_terms,
)

_PICTURE_BYTES = 6_000_000


def render_report(results: Results, folder: Path, settings: Figures, *, n_jobs: int = 1) -> bytes:
    """``folder`` is the output folder, which already holds what `draw_figures` yields."""
    summary, count = summary_of(results), results.lesion_count
    background, oriented = stored_background(folder), summary.oriented
    scene = Scene.of(count, background, summary, in_mni=lies_in_mni(count, oriented))
    minority = values(results.minority_count)
    symbol, tested = summary.config.wald_symbol, tested_terms(results)
    title, untested = adjustments(results)
    viewed = {
        term: [stat for stat in results.statistics(term) if stat in STATISTICS]
        for term in shown_terms(results) or results.terms
    }
    estimates = {
        summary.heading(p): ("probability", results.prediction(p)) for p in summary.predictions
    }
    for label, (first, second) in summary.comparisons.items():
        estimates[f"{label}: {first} minus {second}"] = "riskDifference", results.comparison(label)
    maps = 1 + sum(map(len, viewed.values())) + len(estimates)
    viewer = Viewer(scene, maps, "Scans" if summary.people else "Subjects")
    alpha = summary.config.inference.alpha
    verdicts = []
    for term, stats in viewed.items():
        volumes = read_maps(results, term, stats, n_jobs)
        verdicts.append(judge(results, term, volumes, scene, minority < quality.RARE))
        viewer.add_term(
            term_name(results, term),
            volumes,
            symbol=symbol,
            threshold=on_own_scale(summary.terms[term], settings.threshold),
            alpha=alpha,
            group=title if term in untested else "Tested",
            side=verdicts[-1].criterion.side,
            peak=verdicts[-1].peak,
            leads=term in tested and verdicts[-1].voxels > 0,
        )
    for name, (stat, image) in estimates.items():
        volumes = {stat: values(image)}
        viewer.add_term(name, volumes, symbol=symbol, threshold=0, alpha=alpha, group="Predictions")
    verdicts.sort(key=lambda verdict: not verdict.voxels)
    asked, others = ([v for v in verdicts if v.label in labels] for labels in (tested, untested))
    checks = _checks(results, minority)
    config = plain(replace(summary.config, figures=settings))
    page = (
        _environment()
        .get_template("report.html.j2")
        .render(
            summary=summary,
            scene=scene,
            symbol=symbol,
            verdicts=asked,
            adjustments=others,
            adjustments_title=title,
            viewer_order=list(viewed),
            viewer=viewer,
            brainsprite=brainsprite_script(),
            checks={**checks, "peak_count": int(values(count).max())},
            limits=quality,
            pictures=_pictures(folder, _wanted(summary, asked, others)),
            methods=describe_methods(results),
            config=yaml.safe_dump(config, sort_keys=False, allow_unicode=True),
        )
    )
    return page.encode("utf-8", "backslashreplace")


def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("waldmap.report", "page"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    environment.filters.update(number=number, counted=counted, percent=percent)
    return environment


def _wanted(summary: Summary, tested: list[Verdict], others: list[Verdict]) -> list[list[str]]:
    """The figures that the page has a place for, in groups, the most needed first."""

    def of(verdicts: list[Verdict], *kinds: str) -> list[list[str]]:
        return [[f"contrast-{verdict.label}_{kind}" for kind in kinds] for verdict in verdicts]

    return [
        *of(tested[:1], "peak", "detectable"),
        ["incidence", "lesion_volume", "design"],
        *of(tested, "glass", "curve", "regions"),
        *of(tested[1:], "peak", "detectable"),
        ["predictions"],
        *([f"comparison-{label}"] for label in summary.comparisons),
        *of(tested, "panels", "montage"),
        *of(others, "glass", "curve", "regions"),
        *of(others, "panels", "montage"),
    ]


def _pictures(folder: Path, groups: list[list[str]]) -> dict[str, str]:
    """Those that were drawn, in base64 by name, for as long as there is room."""
    pictures: dict[str, str] = {}
    used = 0
    for group in groups:
        paths = {name: folder / "figures" / f"{name}.png" for name in group}
        contents = {name: path.read_bytes() for name, path in paths.items() if path.is_file()}
        used += sum(map(len, contents.values()))
        if used > _PICTURE_BYTES:
            break
        pictures |= {name: base64.b64encode(data).decode() for name, data in contents.items()}
    return pictures


def _checks(results: Results, minority: NDArray) -> dict[str, object]:
    """The quality checks as rows of text, and a phrase for each that needs attention."""
    summary, volumes = summary_of(results), quality.lesion_volumes(results)
    unusual = volumes[volumes["remark"] != ""].sort_values("ml", ascending=False)
    outside = volumes[volumes["outside"] > quality.MOSTLY_OUTSIDE]
    design = quality.design_columns(results)
    made_from = zip(design, summary.terms.values(), strict=False)  # the columns' terms come first
    inflation = quality.variance_inflation(design, {c: set(t.variables) for c, t in made_from})
    leverage = quality.leverage(design)
    collinear = list(inflation.index[inflation > quality.HIGH_VIF])
    analysed = minority[values(results.mask) > 0]
    rare, voxels = int((analysed < quality.RARE).sum()), max(analysed.size, 1)
    unfitted = sum(summary.status[name].voxels for name in ("not_converged", "separated"))
    concerns = {
        "input warning": (len(summary.warnings), ""),
        "excluded subject": (summary.excluded, ""),
        "lesion volume": (len(unusual), " to check"),
        "subject": (len(outside), " lesioned mostly outside the mask"),
        "collinear design column": (len(collinear), ""),
        "voxel": (unfitted, " without a fit"),
    }
    return {
        "concerns": [counted(n, noun) + rest for noun, (n, rest) in concerns.items() if n],
        "quartiles": [number(ml) for ml in np.percentile(volumes["ml"], [25, 50, 75])],
        "unusual": [(row.subject, number(row.ml), row.remark) for row in unusual.itertuples()],
        "outside": [(row.subject, percent(row.outside)) for row in outside.itertuples()],
        "excluded": results.table("excluded").fillna("").to_numpy().tolist(),
        "design": [
            (name, *map(number, [*_moments(column), inflation.get(name, np.nan)]))
            for name, column in design.items()
        ],
        "collinear": collinear,
        "leverage": {
            "value": number(leverage.max()),
            "subject": results.table("design").iloc[leverage.argmax(), 0],
            "mean": number(leverage.mean()),
        },
        "status": [
            (status.code, name.replace("_", " "), number(status.voxels))
            for name, status in summary.status.items()
            if status.voxels
        ],
        "rare": rare,
        "rare_share": rare / voxels,
        "rarity": [
            (band, number(size), percent(size / voxels))
            for band, size in quality.rarity(analysed).items()
        ],
    }


def _moments(column: Any) -> list[float]:
    """Mean, SD, minimum and maximum. A centred column's mean is 0, not its rounding error."""
    mean, sd = column.mean(), column.std()
    return [mean if abs(mean) > 1e-9 * sd else 0, sd, column.min(), column.max()]
