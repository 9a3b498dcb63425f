"""The lesions of images that have been read, kept so that only new and changed files are read.

A lesion is kept on its image's own grid, before anything that depends on the rest of the cohort.
So it depends on the image's files, the `Rule` and the release alone. Images with an error, and 4D
files, are not kept.
"""

import json
import time
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import msgspec
import numpy as np
from zlib_ng import zlib_ng

from waldmap.base.files import UNUSABLE, atomic_open, json_bytes
from waldmap.base.version import __version__
from waldmap.cohort.images.binary import Lesion, Rule, Values
from waldmap.cohort.images.complaints import Kind
from waldmap.cohort.images.formats.layout import Layout
from waldmap.cohort.images.formats.spm import Placement
from waldmap.cohort.images.grid import Grid
from waldmap.cohort.images.image import Image
from waldmap.cohort.images.sources import Stamp, companions, stamp


class _Entry(msgspec.Struct, frozen=True, array_like=True, gc=False):
    stamps: list[Stamp]
    header: str  # as JSON, since most images share theirs, which is then parsed once
    voxel_file: str
    checksums: dict[str, str]
    nan_voxels: int
    warnings: list[Kind]
    values: Values
    size: int  # of its packed edges


class Kept:
    """Whatever ``files`` hold of the images at ``paths`` as they are now, and what is added.

    A file that is missing, damaged, or made by another rule or release counts as empty.
    """

    def __init__(self, rule: Rule, paths: Iterable[str] = (), files: Iterable[Path] = ()) -> None:
        self.rule, self._made_by = rule, json_bytes([__version__, rule], compact=True)
        self._stamps = {path: _stamps(path) for path in paths}
        self._entries: dict[str, tuple[_Entry, bytes]] = {}
        for file in files:
            with suppress(*UNUSABLE):
                self._load(file)
        _let_the_clock_tick(one for stamps in self._stamps.values() for one in stamps)

    def __contains__(self, path: str) -> bool:
        return path in self._entries

    def unread(self) -> list[str]:
        return [path for path in self._stamps if path not in self]

    def image(self, path: str) -> Image:
        """All that the checks ask of an image. Its voxels are to be had from `lesion` alone."""
        entry = self._entries[path][0]
        grid, placement, blank = _header(entry.header)
        stored = entry.voxel_file, grid.shape, np.dtype(bool), 0
        layout = Layout(*stored, placement=placement, blank=blank)
        return Image(path, grid, 1, layout, checksums=entry.checksums)

    def lesion(self, path: str) -> Lesion:
        entry, packed = self._entries[path]
        return Lesion(_unpack(packed), entry.nan_voxels, list(entry.warnings), entry.values)

    def add(self, image: Image, lesion: Lesion) -> None:
        """Keep the lesion of an image that was read to its end, unless it changed meanwhile."""
        path = image.name
        if path in self._stamps and (stamps := _stamps(path)) == self._stamps[path]:
            layout, packed = image.layout, _pack(lesion.edges)
            header = json_bytes([image.grid, layout.placement, layout.blank], compact=True).decode()
            found = lesion.nan_voxels, list(lesion.warnings), lesion.values
            entry = _Entry(stamps, header, layout.path, image.checksums, *found, len(packed))
            self._entries[path] = entry, packed

    def save(self, file: Path) -> None:
        entries = {path: self._entries[path] for path in self._stamps if path in self}
        index = json_bytes({path: entry for path, (entry, _) in entries.items()}, compact=True)
        with atomic_open(file) as opened, zipfile.ZipFile(opened, "w") as archive:
            archive.writestr("made_by", self._made_by)
            archive.writestr("index", index, zipfile.ZIP_DEFLATED, 1)
            archive.writestr("edges", b"".join(packed for _, packed in entries.values()))

    def _load(self, file: Path) -> None:
        with zipfile.ZipFile(file) as archive:  # which checks each part's CRC
            if archive.read("made_by") != self._made_by:
                return
            index, edges = json.loads(archive.read("index")), archive.read("edges")
        stop = 0
        for path, entry in msgspec.convert(index, dict[str, _Entry]).items():
            start, stop = stop, stop + entry.size
            if entry.stamps == self._stamps.get(path):
                self._entries[path] = entry, edges[start:stop]


def _stamps(path: str) -> list[Stamp]:
    return [stamp(file) for file in (path, *companions(path))]


def _let_the_clock_tick(stamps: Iterable[Stamp]) -> None:
    """A second change within one tick of a file system's clock would leave the same stamp."""
    newest = max((one[2] for one in stamps if isinstance(one, list)), default=0)
    tick = 0.02 if newest % 10**9 else 2.0
    time.sleep(min(max(newest / 1e9 + tick - time.time(), 0), tick))


@lru_cache(maxsize=256)
def _header(text: str) -> tuple[Grid, Placement, bool]:
    return msgspec.convert(json.loads(text), tuple[Grid, Placement, bool], str_keys=True)


def _pack(edges: np.ndarray) -> bytes:
    """A run mostly lies about a row beyond the last, so the steps' bytes, by rank, pack well."""
    steps = np.diff(edges.astype("<i4").view("<i8"), prepend=0)  # of starts and stops at once
    return zlib_ng.compress(steps.view(np.uint8).reshape(-1, 4).T.tobytes(), 2)


def _unpack(packed: bytes) -> np.ndarray:
    ranks = np.frombuffer(zlib_ng.decompress(packed), np.uint8).reshape(4, -1)
    return np.cumsum(np.stack(list(ranks), axis=1).ravel().view("<i8")).view("<i4")
