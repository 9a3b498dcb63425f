"""The intermediate files under ``output``, and how they tell that an input has changed."""

import glob
import hashlib
import os
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

from waldmap.base.errors import InputError
from waldmap.base.files import Record, file_checksum, json_bytes, read_json, write_bytes
from waldmap.base.version import __version__
from waldmap.config.settings import Settings
from waldmap.workflow.jobs import Fits, Plan, Stamps

_KEY = "[0-9a-f]{16}"
SUPERSEDED = "a later run has changed the study since this job was queued. Run the study again."


@dataclass(frozen=True)
class Work:
    """A step reads a job file that holds all that it depends on.

    That file and what the step makes are named after a hash of it, its key. So no result can stand
    in for another's, whatever Snakemake makes of file times, checksums and its own records.
    """

    output: Path

    def file(self, name: str) -> Path:
        return self.output / "work" / name

    def job(self, name: str, key: str) -> Path:
        return self.file(f"jobs/{name}-{key}.json")

    def write_job(self, name: str, job: object) -> str:
        """Return the job's key."""
        content = json_bytes(job, compact=True)
        key = _key(content)
        write_bytes(self.job(name, key), content)
        return key

    def read_job(self, name: str, key: str, kind: type[Record]) -> Record:
        if not self.job(name, key).exists():
            raise InputError(SUPERSEDED)
        return read_json(self.job(name, key), kind)

    def keep_jobs(self, keys: Mapping[str, str]) -> None:
        """So that a job which a killed run left in a queue finds nothing to do."""
        current = {self.job(name, key) for name, key in keys.items()}
        for path in set(self.file("jobs").glob("*.json")) - current:
            path.unlink()

    def settings(self) -> Settings:
        return read_json(self.plan, Plan).settings

    def marker(self, step: str, key: str) -> Path:
        """Stands for a step's results, whose names are known only once it has run."""
        return self.file(f"{step}-{key}.json")

    def markers(self, step: str) -> list[Path]:
        return _named(self.file(""), rf"{step}-{_KEY}\.json")

    def unmark(self, *steps: str) -> None:
        for path in (path for step in steps for path in self.markers(step)):
            path.unlink()

    def shard(self, number: int | str, shards: int | str, key: str) -> Path:
        return self.file(f"fit/{number}-of-{shards}-{key}.npz")

    def permutations(self, label: str, start: int | str, stop: int | str, key: str) -> Path:
        return self.file(f"permutations/{label}-{start}-{stop}-{key}.npz")

    def fits(self, shards: int, key: str, labels: Mapping[str, str], ranges: list[range]) -> Fits:
        """``labels`` has the key of each term to permute."""

        def name(path: Path) -> str:
            return str(path.relative_to(self.file("")))

        return Fits(
            [name(self.shard(number + 1, shards, key)) for number in range(shards)],
            {
                label: [name(self.permutations(label, r.start, r.stop, own)) for r in ranges]
                for label, own in labels.items()
            },
        )

    def remove_other_shards(self, current: Collection[Path]) -> None:
        """Permutations stay: they are small, and dear to make again."""
        for path in _named(self.file("fit"), rf"\d+-of-\d+-{_KEY}\.npz"):
            if path not in current:
                path.unlink()

    def log(self, name: str) -> Path:
        return self.output / "logs" / f"{name}.log"

    @property
    def plan(self) -> Path:
        return self.file("plan.json")

    @property
    def schedule(self) -> Path:
        return self.file("design.json")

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
        return self.patterns / "sha256.txt"

    @property
    def analysis(self) -> Path:
        return self.file("analysis.json")


def _named(folder: Path, name: str) -> list[Path]:
    return sorted(path for path in folder.glob("*") if re.fullmatch(name, path.name))


def checksum(path: Path) -> str | None:
    return file_checksum(path) if path.is_file() else None


def fingerprint(value: object) -> str:
    return _key(json_bytes(value, compact=True))


def _key(content: bytes) -> str:
    return hashlib.sha256(__version__.encode() + content).hexdigest()[:16]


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
