"""The results of the fits on disk: dataclasses of arrays, split by rows."""

import zipfile
from collections.abc import Iterable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from waldmap.base.errors import InputError
from waldmap.base.files import atomic_open


def save_shard(path: Path, rows: Any, by_label: Mapping[str, Any] = {}) -> None:
    parts = {"": rows, **by_label}.items()
    arrays = {f"{label}.{f.name}": getattr(p, f.name) for label, p in parts for f in fields(p)}
    with atomic_open(path) as file:
        np.savez(file, **arrays)


def load_shards(paths: Iterable[Path], kind: Any, label: str = "", rows: int | None = None) -> Any:
    parts: dict[str, list[np.ndarray]] = {field.name: [] for field in fields(kind)}
    for path in paths:
        try:
            with path.open("rb") as file, np.load(file) as shard:
                for name, arrays in parts.items():
                    arrays.append(shard[f"{label}.{name}"])
        except (ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"{path} is unusable: {error}. Delete it, and run again.") from None
    return kind(**{name: np.concatenate(parts.pop(name))[:rows] for name in list(parts)})
