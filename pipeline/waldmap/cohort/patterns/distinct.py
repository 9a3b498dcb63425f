"""The distinct patterns of lesions over subjects, found without a subjects × voxels array.

Each batch of 64 subjects gives every voxel one 64-bit word, and is kept as runs of equal words.
A hash of all its words proposes a group for each voxel. Every word of every voxel is then compared
with its group's, and a group that differs is split, so the hash never decides equality.
"""

from collections.abc import Callable, Iterator

import numpy as np

from waldmap.cohort.images.runs import Runs, before, changes

WORD = 64


class PatternFinder:
    """Takes each subject's lesion once. Any order works, and table order is fastest."""

    def __init__(self, subjects: int, voxels: int) -> None:
        self._voxels = voxels
        self._batches: list[list[Runs]] = [[] for _ in range(0, subjects, WORD)]
        self._column = 0
        # A subject's bit is set wherever their lesion starts or stops.
        self._toggles = np.zeros(voxels + 1, np.uint64)

    def add(self, subject: int, edges: np.ndarray) -> None:
        """Record a subject's lesion, given by its edges (see `waldmap.cohort.images.runs`)."""
        column, bit = divmod(subject, WORD)
        if column != self._column:
            self._close_batch()
            self._column = column
        self._toggles[edges] |= np.uint64(1 << bit)

    def counts(self) -> np.ndarray:
        """The number of subjects with a lesion in each voxel."""
        self._close_batch()
        steps = np.zeros(self._voxels, np.int32)
        for batches in self._batches:
            for bounds, words in batches:
                steps[bounds[:-1]] += np.diff(np.bitwise_count(words).astype(np.int32), prepend=0)
        return np.cumsum(steps, out=steps)

    def patterns(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distinct patterns among the voxels where ``chosen`` is true.

        Returns
        -------
        bits : uint64 array (patterns, ceil(subjects / 64))
            In order of first appearance. Subject i is bit i % 64 of word i // 64.
        pattern_of_voxel : int32 array
            The row of ``bits`` for each chosen voxel.
        """
        self._close_batch()
        positions = before(chosen)
        keys = self._hashes(positions)
        return _distinct(keys, len(self._batches), lambda: self._columns(positions))

    def _close_batch(self) -> None:
        changed = self._toggles != 0
        changed[[0, -1]] = True
        bounds = np.flatnonzero(changed)
        words = np.bitwise_xor.accumulate(self._toggles[bounds[:-1]])
        self._toggles[bounds] = 0
        if words.any():
            self._batches[self._column].append(Runs(bounds.astype(np.int32), words))

    def _columns(self, positions: np.ndarray) -> Iterator[np.ndarray]:
        """For each 64 subjects, the word of every chosen voxel."""
        for batches in self._batches:
            column = np.zeros(positions[-1], np.uint64)
            for bounds, words in batches:
                column |= np.repeat(words, np.diff(positions[bounds]))
            yield column

    def _hashes(self, positions: np.ndarray) -> np.ndarray:
        """For each chosen voxel, the sum of its mixed words, added up from their steps."""
        steps = np.zeros(positions[-1] + 1, np.uint64)
        for column, batches in enumerate(self._batches):
            for bounds, words in batches:
                mixed = np.diff(_mix(words, column), prepend=np.uint64(0))
                np.add.at(steps, positions[bounds[:-1]], mixed)
        return np.cumsum(steps[:-1])


def distinct_patterns(words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `PatternFinder.patterns`, for an array (ceil(subjects / 64), voxels) that is at hand."""
    keys = np.zeros(words.shape[1], np.uint64)
    for column, word in enumerate(words):
        keys += _mix(word, column)
    return _distinct(keys, len(words), lambda: iter(words))


def _distinct(
    keys: np.ndarray, width: int, columns: Callable[[], Iterator[np.ndarray]]
) -> tuple[np.ndarray, np.ndarray]:
    while True:
        rows, firsts = _group(keys)
        bits = np.empty((len(firsts), width), np.uint64)
        for column, words in enumerate(columns()):
            bits[:, column] = proposed = words[firsts]
            if not np.array_equal(proposed[rows], words):
                keys = rows * len(rows) + _group(words)[0]
                break
        else:
            return bits, rows.astype(np.int32)


def _mix(words: np.ndarray, column: int) -> np.ndarray:
    """Scramble words, differently for each column, with SplitMix64's multipliers. 0 stays 0."""
    mixed = words ^ (words >> np.uint64(32))
    for factor in (0xBF58476D1CE4E5B9, 2 * column + 1, 0x94D049BB133111EB):
        mixed *= np.uint64(factor)
        mixed ^= mixed >> np.uint64(29)
    return mixed


def _group(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct keys by first appearance: each key's number, and where each is first.

    ``np.unique`` would need a stable sort for this, which is several times slower.
    """
    heads = np.flatnonzero(changes(keys))  # neighbours are often equal, and need no sorting
    distinct = keys[heads]
    order = np.argsort(distinct)
    starts = np.flatnonzero(changes(distinct[order]))
    firsts = np.minimum.reduceat(order, starts)
    is_first = np.zeros(len(heads), bool)
    is_first[firsts] = True
    numbers = np.empty(len(heads), np.int64)
    numbers[order] = np.repeat(before(is_first)[firsts], np.diff(starts, append=len(heads)))
    return np.repeat(numbers, np.diff(heads, append=len(keys))), heads[is_first]
