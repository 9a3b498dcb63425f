"""From the estimates of one term or joint test to its maps and its tables."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from waldmap.base.status import Status
from waldmap.config.corrections import MAP_OF, logp_cutoff
from waldmap.config.settings import Inference
from waldmap.inference.estimates import Estimates, over_adjusted
from waldmap.inference.pvalues import (
    as_logp,
    chi2_logp,
    critical_value,
    normal_logp,
    on_side,
    permutation_p,
)
from waldmap.inference.space.cluster_table import Anatomy, cluster_table, peak_table
from waldmap.inference.space.clusters import Clusters, enhance, find_clusters
from waldmap.inference.space.peaks import find_peaks, largest_in_cluster, local_peaks

if TYPE_CHECKING:
    from waldmap.inference.permutation import NullMaxima


@dataclass(frozen=True, eq=False)
class Statistics:
    """A term's or a joint test's values for each pattern, before any correction."""

    values: dict[str, np.ndarray]  # by their names in docs/reference/outputs.md
    height: np.ndarray  # t*, or the root of χ²; NaN where there is no test
    df: int = 1
    side: int = 0  # the sign that counts, or 0 for both; ``height`` is 0 where it has the other

    @classmethod
    def of_term(cls, estimates: Estimates, index: int, alpha: float, side: int = 0) -> "Statistics":
        effect, se, shift, scale = (
            np.ascontiguousarray(field[:, index])
            for field in (estimates.effect, estimates.se, estimates.shift, estimates.scale)
        )
        t, z = effect / se, critical_value(alpha)
        tstar = shift + scale * t
        doubtful = (estimates.status == Status.PARTLY_DEFINED) & over_adjusted(
            effect, se, shift, scale
        )
        # t* is linear in the null value, and falls as that rises only where the scale is positive.
        unit = se / np.where((scale > 0) & ~doubtful, scale, np.nan)
        values = {
            "effect": effect,
            "se": se,
            "t": t,
            "tstar": tstar,
            "ciLow": effect - unit * (z - shift),
            "ciHigh": effect + unit * (z + shift),
        }
        height = np.where(doubtful, np.nan, tstar)
        return cls({**values, "logp": normal_logp(height, side)}, on_side(height, side), 1, side)

    @classmethod
    def of_joint(cls, chi2: np.ndarray, df: int) -> "Statistics":
        return cls({"chi2": chi2, "logp": chi2_logp(chi2, df)}, np.sqrt(chi2), df)

    @property
    def main(self) -> str:
        return "chi2" if "chi2" in self.values else "tstar"

    def permuted(self) -> np.ndarray:
        """What the permutations drew: s* if there is one, wherever there is a test."""
        values = on_side(self.values.get("score", self.height), self.side)
        return np.where(np.isnan(self.height), np.nan, values)


@dataclass(frozen=True, eq=False)
class TermResults:
    maps: dict[str, np.ndarray]  # float32, over the analysed voxels; NaN where there is no value
    clusters: pd.DataFrame
    peaks: pd.DataFrame
    strongest: np.ndarray  # the position of the highest peak in the map, if anything was tested
    undefined: np.ndarray  # the voxels where t* or χ² has a value, but another map has none


def describe_term(
    statistics: Statistics, anatomy: Anatomy, settings: Inference, null: "NullMaxima | None" = None
) -> TermResults:
    """Make the family-wise corrections, and find the clusters and their peaks.

    ``statistics`` must hold `logpFDR`, since that may cover other terms too.
    """
    layout, main = anatomy.layout, statistics.main
    pattern, values = layout.pattern_of_voxel, statistics.values
    incomplete = np.any([np.isnan(value) for value in values.values()], axis=0)
    undefined = (incomplete & ~np.isnan(values[main]))[pattern]
    maps = {name: value.astype(np.float32).take(pattern) for name, value in values.items()}

    height = (statistics.permuted() if null else statistics.height)[pattern]
    threshold = critical_value(settings.cluster_p, statistics.df, statistics.side)
    clusters = find_clusters(height, layout, threshold, settings.connectivity)
    corrected = _family_wise(height, clusters, anatomy, settings, null) if null else {}
    for name, p in corrected.items():
        maps[name] = np.where(np.isnan(height), np.nan, as_logp(p)).astype(np.float32)
    deciding = maps[MAP_OF[settings.corrections[0]] if null else "logpFDR"]
    survivors = np.where(deciding >= logp_cutoff(settings.alpha), maps[main], np.float32(0))
    maps["thresholded"] = np.where(np.isnan(deciding), deciding, survivors)

    def table_at(peaks: np.ndarray) -> pd.DataFrame:
        shown = {name: values[name][pattern[peaks]] for name in (main, "score") if name in values}
        p = {name[3:]: 10 ** -values[name][pattern[peaks]] for name in ("logp", "logpFDR")}
        p |= {name[3:]: of_voxel[peaks] for name, of_voxel in corrected.items()}
        return peak_table(peaks, shown, p, anatomy)

    tops = find_peaks(clusters, height, layout)
    at_tops = table_at(tops)
    if "logpTFCE" in corrected:
        at_tops["pTFCE"] = -largest_in_cluster(clusters, -corrected["logpTFCE"][clusters.members])
    table = cluster_table(clusters, at_tops, height[tops] if main == "tstar" else None, anatomy)
    found, owner = local_peaks(
        clusters, tops, height, layout, anatomy.affine, settings.connectivity
    )
    peaks = table_at(found)
    peaks.insert(0, "cluster", table["cluster"].sort_index().to_numpy()[owner])
    peaks = peaks.sort_values("cluster", kind="stable", ignore_index=True)
    peaks.insert(1, "peak", peaks.groupby("cluster").cumcount() + 1)
    among = tops if len(tops) else np.flatnonzero(~np.isnan(height))
    strongest = among[[np.abs(height[among]).argmax()]] if len(among) else among
    return TermResults(maps, table.reset_index(drop=True), peaks, strongest, undefined)


def _family_wise(
    height: np.ndarray,
    clusters: Clusters,
    anatomy: Anatomy,
    settings: Inference,
    null: "NullMaxima",
) -> dict[str, np.ndarray]:
    """Each voxel's p-value under each chosen correction, by the name of its map."""

    def by_voxel(of_cluster: np.ndarray) -> np.ndarray:
        p = np.ones(len(height))
        p[clusters.members] = of_cluster[clusters.cluster_of_member]
        return p

    ways = {
        "peak": lambda: permutation_p(np.abs(height), null.peak),
        "size": lambda: by_voxel(permutation_p(clusters.size, null.size)),
        "mass": lambda: by_voxel(permutation_p(clusters.mass, null.mass)),
        "tfce": lambda: permutation_p(
            enhance(height, anatomy.layout, settings.connectivity), null.tfce
        ),
    }
    return {MAP_OF[name]: way() for name, way in ways.items() if name in settings.corrections}
