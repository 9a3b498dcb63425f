"""The intermediate files under ``output``, and how they tell that an input has changed."""

import glob
import hashlib
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from waldmap.atomic import write_bytes


@dataclass(frozen=True)
class Work:
    """The plan step writes a job file for each later step, holding all that it depends on.

    A job file is touched only when its content changes, so Snakemake reruns just what must be
    rerun, under any ``--rerun-triggers`` and even without its own records.
    """

    output: Path

    def file(self, name: str) -> Path:
        return self.output / "work" / name

    def plan(self, key: str) -> Path:
        return self.file(f"plan-{key}.json")

    def job(self, name: str) -> Path:
        return self.file(f"jobs/{name}.json")

    def shard(self, number: int | str, shards: int | str) -> Path:
        return self.file(f"fit/{number}-of-{shards}.npz")

    def shards(self, count: int) -> list[Path]:
        return [self.shard(number, count) for number in range(1, count + 1)]

    def permutations(self, label: str, start: int | str, stop: int | str) -> Path:
        return self.file(f"permutations/{label}-{start}-{stop}.npz")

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

    @property
    def finished(self) -> Path:
        return self.file("finished")


def read_json(path: Path) -> Any:
    return json.loads(path.read_text(encoding="utf-8"))


def write_if_changed(path: Path, content: bytes) -> None:
    if not path.is_file() or path.read_bytes() != content:
        write_bytes(path, content)


def fingerprint(value: Any) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:16]


def stamps(paths: list[str], globs: list[str] | None = None) -> dict[str, Any]:
    """What the file system says of each file. The change time also shows a file that
    was replaced by an older one."""
    found: dict[str, Any] = {pattern: sorted(glob.glob(pattern)) for pattern in globs or []}  # noqa: PTH207
    return {"globs": found, "files": {path: _stamp(path) for path in paths}}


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
