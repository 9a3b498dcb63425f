"""What the report says of each term."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from waldmap.cohort.grid import Grid
from waldmap.output.colours import largest_magnitude
from waldmap.output.findings import CORRECTIONS, Criterion, criteria, term_name
from waldmap.output.prose import counted, number, percent, wald_symbol
from waldmap.output.quality import RARE
from waldmap.output.scene import Scene, millimetres
from waldmap.results import Results

_CLUSTERS_SHOWN = 10
_HEADINGS = {
    "cluster": "cluster",
    "sign": "sign",
    "side": "side",
    "voxels": "voxels",
    "volume_mm3": "mm³",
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
    "region": "region",
}
_TEXT = ("sign", "side", "region")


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
    clusters: dict[str, Any]


def judge(
    results: Results, term: str, volumes: Mapping[str, NDArray], scene: Scene, rare: NDArray
) -> Verdict:
    """``volumes`` holds the term's maps by statistic; ``rare`` marks rarely lesioned voxels."""
    criterion, *others = criteria(results, term)
    symbol = wald_symbol(results.summary["config"])
    tstar, surviving = volumes["tstar"], criterion.passes(volumes[criterion.stat])
    voxels, positive = int(surviving.sum()), int((tstar[surviving] > 0).sum())
    table = results.clusters(term)
    top = table.loc[table["tstar"].abs().idxmax()] if len(table) else None

    if voxels:
        brief = f"{counted(voxels, 'voxel')} {'survives' if voxels == 1 else 'survive'}"
        volume = number(voxels * Grid.of(results.mask).voxel_mm3 / 1000)
        signs = {"positive": positive, "negative": voxels - positive}
        split = " and ".join(f"{count:,} {sign}" for sign, count in signs.items() if count)
        sentence = f"{brief} {criterion}: {split}, {volume} ml in all."
    else:
        brief = "nothing survives"
        sentence = f"Nothing survives {criterion}."
    if top is not None:
        sentence += (
            f" The strongest value is {symbol}* = {number(top['tstar'])}, {_at(top, scene)}."
        )
    elif largest := largest_magnitude(tstar):
        sentence += f" The largest |{symbol}*| is {number(largest)}."

    cautions = _cautions(results, term, criterion, int(np.isnan(tstar).sum()))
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
        peak=_position(top) if top is not None else _most_extreme(scene, tstar),
        clusters=_cluster_listing(table, criterion, scene, symbol),
    )


def _cautions(results: Results, term: str, criterion: Criterion, missing: int) -> list[str]:
    about, cautions = results.summary["terms"][term], []
    permutations = about.get("permutations", 0)
    if permutations and 1 / (1 + permutations) > criterion.alpha:
        cautions.append(
            f"With {counted(permutations, 'permutation')} no p can be as small as "
            f"{criterion.alpha:g}, so nothing could have survived. Raise inference.permutations."
        )
    if failed := about.get("failed_permutation_fits"):
        cautions.append(
            f"{counted(failed, 'fit')} failed in the permutations, which can only have made the "
            "family-wise p-values larger."
        )
    if failed := about.get("failed_bootstrap_fits"):
        cautions.append(f"{counted(failed, 'fit')} failed in the bootstrap.")
    if missing:
        share = percent(missing / results.summary["voxels"])
        cautions.append(f"No test was possible in {counted(missing, 'analysed voxel')} ({share}).")
    return cautions


def _position(cluster: pd.Series) -> list[float]:
    return [float(cluster[axis]) for axis in "xyz"]


def _most_extreme(scene: Scene, tstar: NDArray) -> list[float] | None:
    size = np.nan_to_num(np.abs(scene.grid.take(tstar)))
    voxel = np.unravel_index(size.argmax(), size.shape)
    return (
        [scene.grid.position(*pair) for pair in enumerate(map(int, voxel))] if size.any() else None
    )


def _at(cluster: pd.Series, scene: Scene) -> str:
    text = f"at ({', '.join(map(millimetres, _position(cluster)))}) mm"
    if (side := scene.side(cluster["x"])) in ("left", "right"):
        text += f" in the {side} hemisphere"
    if isinstance(cluster.get("region"), str):
        text += f" ({cluster['region']})"
    return text


def _cluster_listing(
    table: pd.DataFrame, criterion: Criterion, scene: Scene, symbol: str
) -> dict[str, Any]:
    shown = table.head(_CLUSTERS_SHOWN)
    if scene.in_mni:
        shown = shown.assign(side=shown["x"].map(scene.side))
    columns = [column for column in _HEADINGS if column in shown]
    deciding = criterion.stat.removeprefix("log")
    return {
        "total": len(table),
        "headings": [_HEADINGS[column].format(t=symbol) for column in columns],
        "numbers": [place for place, column in enumerate(columns) if column not in _TEXT],
        "rows": [
            {
                "cells": [_cell(column, row[column]) for column in columns],
                "peak": _position(row),
                "survives": row.get(deciding, 1) <= 10**-criterion.cutoff,
            }
            for _, row in shown.iterrows()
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
