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

_BLOCK_WORDS = 1 << 17  # which fit the processor's cache


@dataclass(frozen=True)
class Growth:
    """``places`` has, for each subject, that of an earlier one with the very same lesion, or -1."""

    earlier: Lesions
    places: np.ndarray
    lesions: Sequence[np.ndarray]

    @classmethod
    def of(
        cls, earlier: Lesions, fingerprints: Sequence[str], lesions: Sequence[np.ndarray]
    ) -> "Growth | None":
        """None if a lesion has gone, since groups may then have to merge."""
        free = defaultdict(list)
        for place, fingerprint in reversed(list(enumerate(earlier.fingerprints))):
            free[fingerprint].append(place)
        places = np.array([free[one].pop() if free[one] else -1 for one in fingerprints])
        return cls(earlier, places, lesions) if (places >= 0).sum() == earlier.subjects else None

    @cached_property
    def _added(self) -> list[np.ndarray]:
        return list(compress(self.lesions, self.places < 0))

    @cached_property
    def _added_counts(self) -> np.ndarray:
        ones = np.ones(len(self._added), np.int32)
        return runs.totals(self._added, ones, self.earlier.counts.size)

    def counts(self) -> np.ndarray:
        return self._added_counts + self.earlier.counts.ravel(order="F")

    def patterns(self, chosen: np.ndarray, threads: int) -> tuple[np.ndarray, np.ndarray] | None:
        """As `find_patterns`, or None if the mask has widened."""
        earlier, known = self.earlier, len(self.earlier.bits)
        # Each voxel's earlier row, or the complement of its status if it had none.
        volume = ~earlier.status.astype(np.int32)
        volume.ravel()[earlier.voxels] = earlier.pattern_of_voxel
        old = volume.ravel(order="F")[chosen]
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
        labels, parts = (
            old.copy(),
            group(old[split].astype(np.int64) * len(added_bits) + new[split])[0],
        )
        labels[rest], labels[split] = known + rest_rows, known + len(rest_bits) + parts
        rows, firsts = _renumbered(labels)
        bits = self._joined(old[firsts], added_bits, new[firsts], threads)
        bits[rest[firsts]] = rest_bits
        return bits, rows

    def _joined(
        self, old_rows: np.ndarray, added_bits: np.ndarray, added_rows: np.ndarray, threads: int
    ) -> np.ndarray:
        """Rows of the earlier bits, or zeros for a negative row, with the added subjects'."""
        old, sources = np.asarray(self.earlier.bits), self.places.copy()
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
            bits[block, :same], bits[block, same:] = rows[:, :same], tail.T

        step = max(_BLOCK_WORDS // bits.shape[1], 2048)
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(fill, (slice(at, at + step) for at in range(0, len(bits), step))))
        return bits


def _renumbered(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `group`, for labels so small that they need no sorting."""
    voxels = np.arange(len(labels), dtype=np.int32)
    first = np.full(labels.max() + 1, len(labels), np.int32)
    np.minimum.at(first, labels, voxels)
    firsts = np.flatnonzero(first.take(labels) == voxels)
    first[labels[firsts]] = voxels[: len(firsts)]
    return first.take(labels), firsts
