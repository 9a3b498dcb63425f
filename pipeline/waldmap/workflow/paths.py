"""The intermediate files under ``output``, and how they tell that an input has changed."""

import glob
import hashlib
import os
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from waldmap.base.files import file_checksum, json_bytes, read_json, write_bytes
from waldmap.config.settings import Settings
from waldmap.workflow.jobs import ReportJob, Stamps

_KEY = "[0-9a-f]{16}"
_STAGES = ("patterns", "maps", "report")


@dataclass(frozen=True)
class Work:
    """The plan step writes a job file for each later step, holding all that it depends on.

    What a step makes is named after a hash of that, its key. So no result can stand in for
    another's, whatever Snakemake makes of file times, checksums and its own records.
    """

    output: Path

    def file(self, name: str) -> Path:
        return self.output / "work" / name

    def job(self, name: str) -> Path:
        return self.file(f"jobs/{name}.json")

    def settings(self) -> Settings:
        return read_json(self.job("report"), ReportJob).config

    def key(self, name: str) -> str:
        if name in _STAGES:
            sources = [self.job(stage) for stage in _STAGES[: _STAGES.index(name) + 1]]
        else:
            sources = [self.job(name), self.digest]
        return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]

    def job_checksums(self, names: Collection[str]) -> dict[str, str | None]:
        return {name: checksum(self.job(name)) for name in names}

    def marker(self, step: str, key: str | None = None) -> Path:
        """Stands for a step's results. Snakemake deletes what a rule declares, whoever made it."""
        return self.file(f"{step}-{key or self.key(step)}.json")

    def markers(self, step: str) -> list[Path]:
        return _named(self.file(""), rf"{step}-{_KEY}\.json")

    def unmark(self, *steps: str) -> None:
        for path in (path for step in steps for path in self.markers(step)):
            path.unlink()

    def shard(self, number: int | str, shards: int | str, key: str | None = None) -> Path:
        return self.file(f"fit/{number}-of-{shards}-{key or self.key('fit')}.npz")

    def shards(self, count: int) -> list[Path]:
        key = self.key("fit")
        return [self.shard(number, count, key) for number in range(1, count + 1)]

    def permutations(self, label: str, start: int | str, stop: int | str, key: str) -> Path:
        return self.file(f"permutations/{label}-{start}-{stop}-{key}.npz")

    def permutation_files(self, label: str, ranges: list[range]) -> list[Path]:
        key = self.key(f"permute-{label}") if ranges else ""
        return [self.permutations(label, part.start, part.stop, key) for part in ranges]

    def remove_other_shards(self, current: Collection[Path]) -> None:
        """Permutations stay: they are small, and dear to make again."""
        for path in _named(self.file("fit"), rf"\d+-of-\d+-{_KEY}\.npz"):
            if path not in current:
                path.unlink()

    def log(self, name: str) -> Path:
        return self.output / "logs" / f"{name}.log"

    @property
    def patterns(self) -> Path:
        return self.file("patterns")

    @property
    def index(self) -> Path:
        return self.patterns / "lesions.json"

    @property
    def bits(self) -> Path:
        return self.patterns / "bits.npy"

    @property
    def arrays(self) -> Path:
        return self.patterns / "lesions.npz"

    @property
    def digest(self) -> Path:
        """Changes only if the patterns do, so rereading the images need not mean refitting."""
        return self.patterns / "sha256.txt"

    @property
    def analysis(self) -> Path:
        return self.file("analysis.json")


def _named(folder: Path, name: str) -> list[Path]:
    return sorted(path for path in folder.glob("*") if re.fullmatch(name, path.name))


def write_if_changed(path: Path, content: bytes) -> None:
    if not path.is_file() or path.read_bytes() != content:
        write_bytes(path, content)


def checksum(path: Path) -> str | None:
    return file_checksum(path) if path.is_file() else None


def fingerprint(value: object) -> str:
    return hashlib.sha256(json_bytes(value)).hexdigest()[:16]


def stamps(paths: list[str], globs: list[str] | None = None) -> Stamps:
    """What the file system says of each file. The change time also shows a file that
    was replaced by an older one."""
    found = {pattern: sorted(glob.glob(pattern)) for pattern in globs or []}  # noqa: PTH207
    return Stamps(found, {path: _stamp(path) for path in paths})


def _stamp(path: str) -> list[int] | bool:
    try:
        status = Path(path).stat()
    except (OSError, ValueError):
        return os.path.lexists(path)
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]


def with_companions(paths: list[str]) -> list[str]:
    """Both halves of every .hdr/.img pair, and the .mat that SPM keeps beside them."""
    found = dict.fromkeys(paths)
    for path in paths:
        zipped = path[-3:] if path.lower().endswith(".gz") else ""
        stem, suffix = os.path.splitext(path.removesuffix(zipped))  # noqa: PTH122
        if suffix.lower() in (".hdr", ".img"):
            for other in (".hdr", ".img", ".mat"):
                found[stem + (other.upper() if suffix.isupper() else other) + zipped] = None
    return list(found)
