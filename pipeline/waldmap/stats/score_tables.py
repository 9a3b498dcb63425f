"""Each sum that s* needs is a table, made once from the regressors, times u, w or wl.

The names are those of docs/methods/inference.md. A table has the shape (draws, sums, columns), and
is in single precision. Subjects with one row of Z have one w, so their columns are added up.
"""

from collections.abc import Callable
from itertools import combinations_with_replacement, permutations
from typing import NamedTuple

import numpy as np

from waldmap.stats.prepared import Model
from waldmap.stats.simd.jit import lean, writable
from waldmap.stats.simd.lanes import LANES, LaneArray, fill

# Subjects whose weights fill 16 KiB, so that they stay in the first cache while a table passes.
_TILE = 2048 // LANES


class Moments(NamedTuple):
    """With a column for each group of subjects who share a weight."""

    zz: np.ndarray  # packed; it is the same in all draws, and held once
    ez_ee: np.ndarray  # ez, then eeᵀ, packed

    @classmethod
    def of(cls, null: Model, regressors: np.ndarray) -> "Moments":
        """Each row of the model is a group."""
        z, merged, (draws, _, q) = null.rows.T, _group_sums(null.row_of_subject), regressors.shape
        pairs = np.array(np.tril_indices(q))
        ez_ee = np.empty((draws, q * len(z) + pairs.shape[1], z.shape[1]), np.float32)
        for e, table in zip(regressors.transpose(0, 2, 1), ez_ee, strict=True):
            table[: q * len(z)] = (merged(e)[:, None] * z).reshape(-1, z.shape[1])
            table[q * len(z) :] = merged(e[pairs].prod(axis=0))
        return cls(writable((null.products.T * null.totals)[None], np.float32), ez_ee)

    def merged(self, groups: np.ndarray) -> "Moments":
        """For larger groups, given the number of each present one's."""
        sums = _group_sums(groups)
        return Moments(*(np.array([sums(draw) for draw in table], np.float32) for table in self))


class Tables(NamedTuple):
    z: np.ndarray  # these two go with u, and have a column per subject
    e: np.ndarray
    by_w: Moments
    by_wl: np.ndarray  # the products of three tested e, as often as each occurs
    triples: np.ndarray  # which three

    @classmethod
    def of(cls, null: Model, regressors: np.ndarray, k: int) -> "Tables":
        z, e = null.rows[null.row_of_subject].T[None], regressors.transpose(0, 2, 1)
        triples = np.array(list(combinations_with_replacement(range(k), 3)))
        orders = np.array([len(set(permutations(triple))) for triple in triples])[:, None]
        merged = _group_sums(null.row_of_subject)
        by_wl = np.empty((len(e), len(triples), len(null.rows)), np.float32)
        for tested, table in zip(e[:, -k:], by_wl, strict=True):
            table[:] = merged(orders * tested[triples].prod(axis=1))
        by_w = Moments.of(null, regressors)
        return cls(writable(z, np.float32), writable(e, np.float32), by_w, by_wl, triples)


def _group_sums(group: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """A function that adds up a table's columns within groups, which are numbered from 0."""
    order = np.argsort(group, kind="stable")
    starts = np.flatnonzero(np.diff(group[order], prepend=-1))
    return lambda table: np.add.reduceat(table.take(order, axis=1), starts, 1, np.float64)


@lean
def products(table: np.ndarray, draws: np.ndarray, weights: LaneArray, out: LaneArray) -> None:
    """out = table[draws] · weights, flat. BLAS would round a sum by its place in the table."""
    sums = table.shape[1]
    count = len(draws) * sums
    for j in range(count):
        out[j] = fill(0.0, out)
    for first in range(0, len(weights), _TILE):
        tile = weights[first : first + _TILE]
        for j in range(0, count, 2):
            other = min(j + 1, count - 1)
            upper = table[draws[j // sums], j % sums, first:]
            lower = table[draws[other // sums], other % sums, first:]
            left, right = fill(0.0, out), fill(0.0, out)
            for i in range(len(tile)):
                left += upper[i] * tile[i]
                right += lower[i] * tile[i]
            out[j], out[other] = out[j] + left, out[other] + right
