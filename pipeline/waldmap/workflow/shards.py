"""The results of fit and permutation jobs on disk: dataclasses of arrays, split by rows."""

import zipfile
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from waldmap.base.errors import InputError
from waldmap.base.files import atomic_open
from waldmap.workflow.paths import SUPERSEDED, Work

if TYPE_CHECKING:
    from waldmap.base.engine import Engine


def engine_for(work: Work, threads: int) -> "Engine":
    """Where the blocks run changes no result, so it is in no job file of the fits."""
    from waldmap.base.engine import Engine

    return Engine(threads, work.settings().scheduler)


def check_patterns(work: Work, digest: str) -> None:
    """Call it once the patterns are open, after which no other run can change what is read."""
    if not work.digest.exists() or work.digest.read_text() != digest:
        raise InputError(SUPERSEDED)


def save_shard(path: Path, rows: Any) -> None:
    with atomic_open(path) as file:
        np.savez(file, **{field.name: getattr(rows, field.name) for field in fields(rows)})


def load_shards(paths: Sequence[Path], kind: Any) -> Any:
    parts: dict[str, list[np.ndarray]] = {field.name: [] for field in fields(kind)}
    for path in paths:
        try:
            with path.open("rb") as file, np.load(file) as shard:
                for name, arrays in parts.items():
                    arrays.append(shard[name])
        except (ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"{path} is unusable: {error}. Delete it, and run again.") from None
    return kind(**{name: np.concatenate(parts.pop(name)) for name in list(parts)})
