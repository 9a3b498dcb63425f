"""Running totals over the subjects' lesions, and which voxels they leave to analyse."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from waldmap.base.errors import InputError
from waldmap.base.status import Status
from waldmap.base.version import __version__
from waldmap.cohort.images import runs
from waldmap.cohort.images.binary import Lesion
from waldmap.cohort.images.grid import Grid
from waldmap.cohort.images.overlays import Atlas
from waldmap.cohort.patterns.distinct import find_patterns
from waldmap.cohort.patterns.growth import Earlier, Growth
from waldmap.cohort.patterns.lesions import Lesions
from waldmap.config.percentages import count_of


class Tally:
    """Takes each subject's lesion once. Volumes are flat, first axis fastest, as in the files."""

    def __init__(
        self, people: Sequence[int | None], grid: Grid, mask: np.ndarray | None, atlas: Atlas | None
    ) -> None:
        subjects = len(people)
        self._people = None if None in people else _PeopleCounter(people, grid.size)
        self._heads = subjects if self._people is None else len(set(people))
        self.subjects, self.grid, self.atlas = subjects, grid, atlas
        self.lesion_voxels = np.zeros(subjects, np.int64)
        self._outside = None if mask is None else ~mask.ravel(order="F")
        self._outside_before = None if self._outside is None else runs.before(self._outside)
        self._lesions = [np.zeros(0, np.int32)] * subjects
        self._outside_voxels = np.zeros(subjects, np.int64)
        self._nan_voxels = 0

    def add(self, subject: int, lesion: Lesion) -> None:
        self._lesions[subject] = lesion.edges
        self._nan_voxels += lesion.nan_voxels
        self.lesion_voxels[subject] = runs.count(lesion.edges)
        if self._outside_before is not None:
            self._outside_voxels[subject] = runs.count(self._outside_before[lesion.edges])
        if self._people is not None:
            self._people.add(subject, lesion.edges)

    def finish(
        self,
        min_lesions: int | str,
        checksums: dict[str, str],
        warnings: list[str],
        earlier: Earlier | None = None,
        threads: int = 1,
    ) -> Lesions:
        """``earlier``, of whichever cohort and settings, saves time and changes nothing."""
        salt = f"{__version__} {self.grid.shape}".encode()
        fingerprints = [_fingerprint(salt, edges) for edges in self._lesions]
        growth = Growth.of(earlier, fingerprints, self._lesions) if earlier else None
        if growth:
            counts = growth.counts()
        else:
            counts = runs.totals(self._lesions, np.ones(self.subjects, np.int32), self.grid.size)
        affected, minority = (counts, None) if self._people is None else self._people.counts()
        status = np.full(len(counts), Status.FITTED, np.uint8)
        least = count_of(min_lesions, self._heads)
        status[affected < least] = Status.TOO_FEW_LESIONS
        status[counts == self.subjects] = Status.ALWAYS_LESIONED
        if self._outside is not None:
            status[self._outside] = Status.OUTSIDE_MASK
        status[counts == 0] = Status.NO_LESION
        analysed = status == Status.FITTED
        if not analysed.any():
            who = "subjects" if minority is None else "people"
            setting = f"`min_lesions: {min_lesions}`"
            if isinstance(min_lesions, str):
                setting += f", which is {least:,} of {self._heads:,},"
            raise InputError("\n".join([_why_no_voxel(affected, status, setting, who), *warnings]))
        rows = np.zeros(len(counts), np.int32)
        with ThreadPoolExecutor(1) as pool:
            regions = pool.submit(self._region_voxels, growth)
            volumes = pool.map(self._volume, [counts, status])
            grown = growth and growth.patterns(analysed, threads)
            bits, rows[analysed] = grown or find_patterns(self._lesions, analysed)
            counts, status = volumes
        voxels = np.flatnonzero(status == Status.FITTED)
        return Lesions(
            grid=self.grid,
            subjects=self.subjects,
            bits=bits,
            voxels=voxels,
            pattern_of_voxel=self._volume(rows).ravel()[voxels],
            counts=counts,
            status=status,
            lesion_voxels=self.lesion_voxels,
            outside_mask_voxels=self._outside_voxels,
            atlas=self.atlas,
            region_voxels=regions.result(),
            fingerprints=fingerprints,
            nan_voxels=self._nan_voxels,
            checksums=checksums,
            warnings=warnings,
            min_lesions=least if isinstance(min_lesions, str) else None,
            people_minority=None if minority is None else self._volume(minority),
        )

    def _region_voxels(self, growth: Growth | None) -> np.ndarray:
        found = np.zeros((self.subjects, len(self.atlas.names) if self.atlas else 0), np.int32)
        if self.atlas is None:
            return found
        known = np.zeros(self.subjects, bool)
        atlas = growth and growth.earlier.lesions.atlas
        if growth and atlas and np.array_equal(atlas.volume, self.atlas.volume):
            known = growth.places >= 0
            found[known] = growth.earlier.lesions.region_voxels[growth.places[known]]
        counter = _RegionCounter(self.atlas)
        for subject in np.flatnonzero(~known):
            found[subject] = counter.count(self._lesions[subject])
        return found

    def _volume(self, flat: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(flat.reshape(self.grid.shape, order="F"))


class _PeopleCounter:
    """Counts the people with a lesion in any scan, and those with it in every scan."""

    def __init__(self, people: Sequence[int | None], voxels: int) -> None:
        self._people, self._scans = people, Counter(people)
        self._waiting: dict[int | None, list[np.ndarray]] = {}
        self._steps = np.zeros((2, voxels + 1), np.int32)

    def add(self, subject: int, edges: np.ndarray) -> None:
        person = self._people[subject]
        scans = self._waiting.setdefault(person, [])
        scans.append(edges)
        if len(scans) == self._scans[person]:
            del self._waiting[person]
            for steps, times in zip(self._steps, (1, len(scans)), strict=True):
                joined = runs.covered(scans, times)
                steps[joined[::2]] += 1
                steps[joined[1::2]] -= 1

    def counts(self) -> tuple[np.ndarray, np.ndarray]:
        """Per voxel: people ever lesioned, and the fewer of those and people ever not."""
        ever, always = np.cumsum(self._steps[:, :-1], axis=1, dtype=np.int32)
        return ever, np.minimum(ever, len(self._scans) - always)


class _RegionCounter:
    """Counts a lesion's voxels in each region, from the overlaps of its runs with the atlas's."""

    def __init__(self, atlas: Atlas) -> None:
        self._bounds, labels = runs.encode([atlas.volume.ravel(order="F")])
        self._region_of_run = atlas.positions(labels)
        self._bins = len(atlas.labels) + 1

    def count(self, edges: np.ndarray) -> np.ndarray:
        starts, stops = edges[::2], edges[1::2]
        first, end = (
            self._bounds.searchsorted(starts, "right") - 1,
            self._bounds.searchsorted(stops),
        )
        met = runs.to_voxels(np.column_stack([first, end]).ravel())
        low = np.maximum(self._bounds[met], np.repeat(starts, end - first))
        high = np.minimum(self._bounds[met + 1], np.repeat(stops, end - first))
        return np.bincount(self._region_of_run[met], high - low, self._bins)[1:]


def _fingerprint(salt: bytes, edges: np.ndarray) -> str:
    return hashlib.sha256(salt + edges.astype("<i4", copy=False).tobytes()).hexdigest()[:32]


def _why_no_voxel(counts: np.ndarray, status: np.ndarray, setting: str, who: str) -> str:
    too_few = counts[status == Status.TOO_FEW_LESIONS]
    if too_few.size:
        return (
            f"{setting} leaves no voxel to analyse: the most {who} with a "
            f"lesion in a voxel that could be analysed is {too_few.max()}. Lower `min_lesions`."
        )
    if (status == Status.ALWAYS_LESIONED).any():
        return (
            "There is no voxel to analyse: wherever one subject has a lesion, all have. Check "
            "that `images` gives each subject their own file, and any `threshold` or `mask`. To "
            "pick the lesion from a segmentation, set `lesion_labels` in place of `threshold`."
        )
    if counts.any():
        return (
            f"The `mask` leaves no voxel to analyse: all {np.count_nonzero(counts):,} lesioned "
            "voxels lie outside it. Check that it is in the space of the lesion images."
        )
    return (
        "There is no voxel to analyse: no subject has a lesion. Check `images` and any `threshold`."
    )
