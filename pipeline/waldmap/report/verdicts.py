"""What the report says of each term."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from nibabel.affines import apply_affine
from numpy.typing import NDArray

from waldmap.base.prose import counted, listed, number, percent
from waldmap.cohort.images.grid import Grid
from waldmap.figures.quality import RARE
from waldmap.figures.scene import Scene, millimetres
from waldmap.results.reader import Results, summary_of
from waldmap.results.survival import CORRECTIONS, Criterion, criteria, term_name

_CLUSTERS_SHOWN = 10
_COMPANIONS = {"t": "{t}", "tstarstar": "{t}**", "r": "r"}
_HEADINGS = {
    "cluster": "cluster",
    "sign": "sign",
    "voxels": "voxels",
    "volume_mm3": "mm³",
    "side": "peak side",
    "x": "x",
    "y": "y",
    "z": "z",
    "tstar": "peak {t}*",
    "lesions": "lesions",
    "p": "p",
    "pFDR": "q FDR",
    "pFWE": "p FWE",
    "pSize": "p size",
    "pMass": "p mass",
    "pTFCE": "p TFCE",
}
_TEXT = ("sign", "side")


@dataclass(frozen=True)
class Verdict:
    label: str
    name: str
    criterion: Criterion
    voxels: int
    brief: str
    sentence: str
    cautions: list[str]
    others: list[str]
    peak: list[float] | None
    clusters: dict[str, object]


def judge(
    results: Results, term: str, volumes: Mapping[str, NDArray], scene: Scene, rare: NDArray
) -> Verdict:
    """``volumes`` holds the term's maps by statistic; ``rare`` marks rarely lesioned voxels."""
    criterion, *others = criteria(results, term)
    symbol = summary_of(results).config.wald_symbol
    tstar, surviving = volumes["tstar"], criterion.passes(volumes[criterion.stat])
    voxels, positive = int(surviving.sum()), int((tstar[surviving] > 0).sum())
    table = results.clusters(term)
    top = table.loc[table["tstar"].abs().idxmax()] if len(table) else None

    if voxels:
        brief = f"{counted(voxels, 'voxel')} {'survives' if voxels == 1 else 'survive'}"
        volume = number(voxels * Grid.of(results.mask).voxel_mm3 / 1000)
        signs = {"positive": positive, "negative": voxels - positive}
        split = " and ".join(f"{count:,} {sign}" for sign, count in signs.items() if count)
        if voxels in signs.values():
            split = "all " * (voxels > 1) + ("positive" if positive else "negative")
        sentence = f"{brief} {criterion}: {volume} ml, {split}."
    else:
        brief = "nothing survives"
        sentence = f"Nothing survives {criterion}."
    # Under maximum likelihood, a t* next to separation is mapped but has no p-value.
    untested = np.isnan(tstar) | np.isnan(volumes[criterion.stat])
    size = np.where(untested, 0, np.abs(tstar)).ravel(order="F")
    strongest = np.unravel_index(size.argmax(), tstar.shape, order="F")
    peak = None
    if top is not None or size.any():
        affine = Grid.of(results.mask).affine_mm
        peak = _position(top) if top is not None else apply_affine(affine, strongest).tolist()
        voxel = tuple(np.rint(apply_affine(np.linalg.inv(affine), peak)).astype(int))
        companions = [
            _equation(name.format(t=symbol), volumes[stat][voxel])
            for stat, name in _COMPANIONS.items()
            if stat in volumes
        ]
        region = None if top is None else top.get("region")
        sentence += (
            f" The strongest value is {_equation(symbol + '*', tstar[voxel])}, "
            f"{_at(peak, region, scene)}, where {listed(companions)}."
        )

    cautions = _cautions(results, term, criterion, int(untested.sum()))
    if doubtful := int(rare[surviving].sum()):
        cautions.append(
            f"In {doubtful:,} of the surviving voxels, fewer than {RARE} subjects have a lesion "
            f"(or fewer than {RARE} have none), so the result there rests on very few people."
        )
    return Verdict(
        label=term,
        name=term_name(results, term),
        criterion=criterion,
        voxels=voxels,
        brief=brief,
        sentence=sentence,
        cautions=cautions,
        others=[
            f"{CORRECTIONS[other.stat]}, {other.passes(volumes[other.stat]).sum():,}"
            for other in others
        ],
        peak=peak,
        clusters=_cluster_listing(table, criterion, scene, symbol),
    )


def _cautions(results: Results, term: str, criterion: Criterion, missing: int) -> list[str]:
    about, cautions = summary_of(results).terms[term], []
    permutations = about.permutations
    if permutations and 1 / (1 + permutations) > criterion.alpha:
        cautions.append(
            f"With {counted(permutations, 'permutation')} no p can be as small as "
            f"{criterion.alpha:g}, so nothing could have survived. Raise inference.permutations."
        )
    if failed := about.failed_permutation_fits:
        cautions.append(
            f"{counted(failed, 'fit')} failed in the permutations, which can only have made the "
            "family-wise p-values larger."
        )
    if failed := about.failed_bootstrap_fits:
        cautions.append(f"{counted(failed, 'fit')} failed in the bootstrap.")
    if missing:
        share = percent(missing / summary_of(results).voxels)
        cautions.append(f"No test was possible in {counted(missing, 'analysed voxel')} ({share}).")
    return cautions


def _position(cluster: pd.Series) -> list[float]:
    return [float(cluster[axis]) for axis in "xyz"]


def _equation(name: str, value: float) -> str:
    return f"{name}\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}{_cell('tstar', value)}"


def _at(peak: list[float], region: object, scene: Scene) -> str:
    text = f"at ({', '.join(map(millimetres, peak))}) mm"
    if (side := scene.side(peak[0])) in ("left", "right"):
        text += f" in the {side} hemisphere"
    return f"{text} ({region})" if isinstance(region, str) else text


def _cluster_listing(
    table: pd.DataFrame, criterion: Criterion, scene: Scene, symbol: str
) -> dict[str, object]:
    """The heaviest clusters, and the heaviest of those whose peak survives."""
    survives = table[criterion.stat.removeprefix("log")].astype(float) <= 10**-criterion.cutoff
    heaviest = np.arange(len(table)) < _CLUSTERS_SHOWN
    shown = table[heaviest | (survives & (survives.cumsum() <= _CLUSTERS_SHOWN))]
    if scene.in_mni:
        shown = shown.assign(side=shown["x"].map(scene.side))
    columns = [column for column in _HEADINGS if column in shown]
    return {
        "total": len(table),
        "surviving": int(survives.sum()),
        "headings": [_HEADINGS[column].format(t=symbol) for column in columns],
        "numbers": [place for place, column in enumerate(columns) if column not in _TEXT],
        "rows": [
            {
                "cells": [_cell(column, row[column]) for column in columns],
                "peak": _position(row),
                "region": row["region"] if isinstance(row.get("region"), str) else None,
                "survives": survives[index],
            }
            for index, row in shown.iterrows()
        ],
    }


def _cell(column: str, value: Any) -> str:
    if pd.isna(value):
        return "n/a"
    if column in _TEXT:
        return str(value)
    if column in ("x", "y", "z"):
        return millimetres(value)
    if column.startswith("p"):
        return f"{value:.3f}" if value >= 0.001 else f"{value:.1e}".replace("-", "−")
    return f"{value:.2f}".replace("-", "−") if column == "tstar" else number(value)
