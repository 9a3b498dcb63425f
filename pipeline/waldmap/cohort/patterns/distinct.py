"""The distinct patterns of lesions over subjects, found without a subjects × voxels array.

Each batch of 64 subjects gives every voxel one 64-bit word. A hash of its subjects proposes a group
for each voxel. Every word of every voxel is then compared with its group's, and a group that
differs is split, so the hash never decides equality.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from waldmap.cohort.images.runs import before, changes, totals

WORD = 64
_BITS = np.uint64(1) << np.arange(WORD, dtype=np.uint64)


def find_patterns(
    lesions: Sequence[np.ndarray], chosen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The distinct patterns among the voxels where ``chosen`` is true.

    ``lesions`` has each subject's edges (see `waldmap.cohort.images.runs`).

    Returns
    -------
    bits : uint64 array (patterns, ceil(subjects / 64))
        In order of first appearance. Subject i is bit i % 64 of word i // 64.
    pattern_of_voxel : int32 array
        The row of ``bits`` for each chosen voxel.
    """
    positions, starts = before(chosen), range(0, len(lesions), WORD)
    voxels = int(positions[-1])

    def within(edges: np.ndarray) -> np.ndarray:
        pairs = positions.take(edges).reshape(-1, 2)
        return pairs.compress(pairs[:, 0] < pairs[:, 1], axis=0).ravel()

    def columns() -> Iterator[np.ndarray]:
        return (totals(sets[start : start + WORD], _BITS, voxels) for start in starts)

    sets = list(map(within, lesions))
    hashes = np.array([_mix(_BITS, column) for column in range(len(starts))], np.uint64).ravel()
    return _distinct(totals(sets, hashes, voxels), len(starts), columns)


def distinct_patterns(words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `find_patterns`, for an array (ceil(subjects / 64), voxels) that is at hand."""
    keys = np.zeros(words.shape[1], np.uint64)
    for column, word in enumerate(words):
        keys += _mix(word, column)
    return _distinct(keys, len(words), lambda: iter(words))


def _distinct(
    keys: np.ndarray, width: int, columns: Callable[[], Iterator[np.ndarray]]
) -> tuple[np.ndarray, np.ndarray]:
    while True:
        rows, firsts = group(keys)
        bits = np.empty((len(firsts), width), np.uint64)
        for column, words in enumerate(columns()):
            bits[:, column] = proposed = words[firsts]
            if not np.array_equal(proposed.take(rows), words):
                keys = rows.astype(np.int64) * len(rows) + group(words)[0]
                break
        else:
            return bits, rows


def _mix(words: np.ndarray, column: int) -> np.ndarray:
    """Scramble words, differently for each column, with SplitMix64's multipliers. 0 stays 0."""
    mixed = words ^ (words >> np.uint64(32))
    for factor in (0xBF58476D1CE4E5B9, 2 * column + 1, 0x94D049BB133111EB):
        mixed *= np.uint64(factor)
        mixed ^= mixed >> np.uint64(29)
    return mixed


def group(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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
    numbers = np.empty(len(heads), np.int32)
    numbers[order] = np.repeat(before(is_first)[firsts], np.diff(starts, append=len(heads)))
    return np.repeat(numbers, np.diff(heads, append=len(keys))), heads[is_first]
