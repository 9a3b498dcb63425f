"""The counts and patterns of a cohort that has grown, from those found before it did.

More subjects only ever split a group of equal voxels, so the earlier patterns need no comparing.
The results are exactly those found from all the lesions.
"""

from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from waldmap.base.status import Status
from waldmap.cohort.images import runs
from waldmap.cohort.patterns.distinct import WORD, find_patterns, group
from waldmap.cohort.patterns.lesions import Lesions

_BLOCK_WORDS = 1 << 16  # which fit the processor's cache


class Earlier:
    """The result of an earlier reading, with its volumes flat and the first axis fastest."""

    def __init__(self, lesions: Lesions) -> None:
        self.lesions, self.counts = lesions, lesions.counts.ravel(order="F")
        rows = np.invert(lesions.status, dtype=np.int32)
        rows.ravel()[lesions.voxels] = lesions.pattern_of_voxel
        #: Each voxel's pattern, or the complement of its status if it had none.
        self.rows = rows.ravel(order="F")


@dataclass(frozen=True)
class Growth:
    """``places`` has, for each subject, that of an earlier one with the very same lesion, or -1."""

    earlier: Earlier
    places: np.ndarray
    lesions: Sequence[np.ndarray]

    @classmethod
    def of(
        cls, earlier: Earlier, fingerprints: Sequence[str], lesions: Sequence[np.ndarray]
    ) -> "Growth | None":
        """None if a lesion has gone, since groups may then have to merge."""
        free = defaultdict(list)
        for place, fingerprint in reversed(list(enumerate(earlier.lesions.fingerprints))):
            free[fingerprint].append(place)
        places = np.array([free[one].pop() if free[one] else -1 for one in fingerprints])
        whole = (places >= 0).sum() == earlier.lesions.subjects
        return cls(earlier, places, lesions) if whole else None

    @cached_property
    def _added(self) -> list[np.ndarray]:
        return list(compress(self.lesions, self.places < 0))

    @cached_property
    def _added_counts(self) -> np.ndarray:
        ones = np.ones(len(self._added), np.int32)
        return runs.totals(self._added, ones, self.earlier.counts.size)

    def counts(self) -> np.ndarray:
        return self._added_counts + self.earlier.counts

    def patterns(self, chosen: np.ndarray, threads: int) -> tuple[np.ndarray, np.ndarray] | None:
        """As `find_patterns`, or None if the mask has widened."""
        old, known = self.earlier.rows[chosen], len(self.earlier.lesions.bits)
        if (old == ~Status.OUTSIDE_MASK).any():
            return None
        # Any other voxel was left out for its pattern, which no analysed voxel then shares.
        rest = (old < 0) & (old != ~Status.NO_LESION)
        rest_bits, rest_rows = np.zeros((0, -(-len(self.places) // WORD)), np.uint64), old[:0]
        if rest.any():
            among = chosen.copy()
            among[chosen] = rest
            rest_bits, rest_rows = find_patterns(self.lesions, among)
        touched = self._added_counts > 0
        added_bits, added_rows = find_patterns(self._added, chosen & touched)
        added_bits, new = np.pad(added_bits, [(1, 0), (0, 0)]), np.zeros_like(old)
        new[touched[chosen]] = 1 + added_rows

        split = np.flatnonzero((new > 0) & ~rest)
        parts = group(old[split].astype(np.int64) * len(added_bits) + new[split])[0]
        labels = old.copy()
        labels[rest], labels[split] = known + rest_rows, known + len(rest_bits) + parts
        rows, firsts = _renumbered(labels)
        bits = self._joined(old[firsts], added_bits, new[firsts], threads)
        bits[rest[firsts]] = rest_bits
        return bits, rows

    def _joined(
        self, old_rows: np.ndarray, added_bits: np.ndarray, added_rows: np.ndarray, threads: int
    ) -> np.ndarray:
        """Rows of the earlier bits, or zeros for a negative row, with the added subjects'."""
        old, sources = np.asarray(self.earlier.lesions.bits), self.places.copy()
        bits = np.empty((len(old_rows), -(-len(sources) // WORD)), np.uint64)
        moved = np.flatnonzero(sources != np.arange(len(sources)))
        same = moved[0] // WORD if moved.size else bits.shape[1]  # the words that stay as they are
        sources[sources < 0] = WORD * old.shape[1] + np.arange(len(self._added))
        # Neighbours mostly move together, and so take one mask and one shift.
        masks: dict[tuple[int, int, int], int] = defaultdict(int)
        for subject, source in enumerate(sources[same * WORD :].tolist()):
            word, bit = divmod(source, WORD)
            masks[subject // WORD, word, subject % WORD - bit] |= 1 << bit

        def fill(block: slice) -> None:
            rows = old.take(old_rows[block], axis=0, mode="clip")
            rows[old_rows[block] < 0] = 0
            words = [*rows.T, *added_bits.take(added_rows[block], axis=0).T]
            tail = np.zeros((bits.shape[1] - same, len(rows)), np.uint64)
            for (target, word, shift), mask in masks.items():
                taken = words[word] & mask
                tail[target] |= taken << shift if shift > 0 else taken >> -shift
            bits[block, : rows.shape[1]] = rows  # whole rows are copied fastest
            bits[block, same:] = tail.T

        step = max(_BLOCK_WORDS // bits.shape[1], 2048)
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(fill, (slice(at, at + step) for at in range(0, len(bits), step))))
        return bits


def _renumbered(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `group`, for labels so small that they need no sorting."""
    voxels = np.arange(len(labels), dtype=np.int32)
    first = np.full(labels.max() + 1, len(labels), np.int32)
    np.minimum.at(first, labels, voxels)
    is_first = np.zeros(len(labels) + 1, bool)
    is_first[first] = True
    firsts = np.flatnonzero(is_first[:-1])
    first[labels[firsts]] = voxels[: len(firsts)]
    return first[labels], firsts
