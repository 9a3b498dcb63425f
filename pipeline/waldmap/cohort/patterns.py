"""The distinct patterns of lesions over subjects, found without a subjects × voxels array.

Voxels that the subjects so far cannot tell apart form a class. Each batch of 64 subjects gives a
voxel one 64-bit word, and the voxels of a class that share a non-zero word become a new class,
which remembers that word and its parent. Whole words are compared, so the result is exact. A
pattern is read off by walking from a voxel's last class back to class 0, which has no lesion.
"""

from typing import NamedTuple

import numpy as np

WORD = 64


class _Split(NamedTuple):
    """The classes that one batch made, numbered from ``first``."""

    column: int
    first: int
    parents: np.ndarray
    words: np.ndarray


class PatternFinder:
    """Takes subjects' lesions one at a time. Any order works, and table order is fastest."""

    def __init__(self, subjects: int, voxels: int) -> None:
        self._columns = -(-subjects // WORD)
        self._class_of_voxel = np.zeros(voxels, np.int64)
        self._word_of_voxel = np.zeros(voxels, np.uint64)
        self._classes = 1
        self._column = 0
        self._splits: list[_Split] = []

    def add(self, subject: int, voxels: np.ndarray) -> None:
        """Record that ``subject`` has a lesion in ``voxels``."""
        column, bit = divmod(subject, WORD)
        if column != self._column:
            self._split()
            self._column = column
        self._word_of_voxel[voxels] |= np.uint64(1 << bit)

    def finish(self, voxels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distinct patterns among ``voxels``. This uses the finder up.

        Returns
        -------
        bits : uint64 array (patterns, ceil(subjects / 64))
            In order of first appearance. Subject i is bit i % 64 of word i // 64.
        pattern_of_voxel : int32 array
            The row of ``bits`` for each of ``voxels``.
        """
        self._split()
        classes = self._class_of_voxel[voxels]
        del self._class_of_voxel, self._word_of_voxel
        group_of_voxel, firsts = _group(classes)
        is_first = np.zeros(len(voxels), bool)
        is_first[firsts] = True
        row_of_group = (np.cumsum(is_first, dtype=np.int32) - 1)[firsts]
        classes = classes[is_first]
        bits = np.zeros((len(classes), self._columns), np.uint64)
        while self._splits:
            split = self._splits.pop()
            rows = np.flatnonzero(classes >= split.first)
            members = classes[rows] - split.first
            bits[:, split.column][rows] |= split.words[members]
            classes[rows] = split.parents[members]
        return bits, row_of_group[group_of_voxel]

    def _split(self) -> None:
        touched = np.flatnonzero(self._word_of_voxel != 0)
        if not touched.size:
            return
        words, parents = self._word_of_voxel[touched], self._class_of_voxel[touched]
        self._word_of_voxel[touched] = 0
        # Neighbours are often alike, so only the first of each run needs sorting.
        starts = _changes(words) | _changes(parents)
        words, parents = words[starts], parents[starts]
        word_ranks, distinct_words = _group(words)
        group_of_run, firsts = _group(parents * len(distinct_words) + word_ranks)
        self._class_of_voxel[touched] = (self._classes + group_of_run)[np.cumsum(starts) - 1]
        compact = np.min_scalar_type(self._classes)
        self._splits.append(
            _Split(self._column, self._classes, parents[firsts].astype(compact), words[firsts])
        )
        self._classes += len(firsts)


def _changes(values: np.ndarray) -> np.ndarray:
    changes = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=changes[1:])
    return changes


def _group(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each key's rank among the distinct keys, and where each of those first occurs.

    ``np.unique`` gives the same through a stable sort, which is several times slower.
    """
    order = np.argsort(keys)
    starts = _changes(keys[order])
    ranks = np.empty(len(keys), np.int64)
    ranks[order] = np.cumsum(starts) - 1
    return ranks, np.minimum.reduceat(order, np.flatnonzero(starts))
