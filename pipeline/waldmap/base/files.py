"""Files that appear whole or not at all, and typed records as JSON."""

import hashlib
import json
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, TypeVar

import msgspec

Record = TypeVar("Record")
#: What reading a record or an archive raises, depending on where it is damaged.
UNUSABLE = (
    *(OSError, EOFError, ValueError, KeyError, RuntimeError),
    *(zipfile.BadZipFile, zlib.error, msgspec.ValidationError),
)


def partial_path(path: Path) -> Path:
    """Where ``path`` is written first. The name is fixed, so a rerun reuses a killed run's."""
    return path.with_name(f".{path.name}.waldmap-partial")


@contextmanager
def atomic_open(path: Path) -> Iterator[IO[bytes]]:
    """Open a binary file that takes the name ``path`` only once it is safely on disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = partial_path(path)
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            # Network file systems report a full disk only here.
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        error.filename = error.filename or str(path)
        raise
    finally:
        partial.unlink(missing_ok=True)


def write_bytes(path: Path, content: bytes) -> None:
    with atomic_open(path) as file:
        file.write(content)


def plain(content: object) -> Any:
    """Records as the dicts and lists that JSON gives back."""
    return json.loads(json_bytes(content, compact=True))


def json_bytes(content: object, *, compact: bool = False) -> bytes:
    """``compact`` is for large files that nobody reads: indenting takes several times as long."""
    built = msgspec.to_builtins(content, enc_hook=_builtin)
    indent = None if compact else 2
    text = json.dumps(built, indent=indent, ensure_ascii=False, allow_nan=False) + "\n"
    # A file name that is not UTF-8 holds surrogates, which JSON can carry only as escapes.
    return text.encode("utf-8", "backslashreplace")


def _builtin(value: Any) -> object:
    return str(value) if isinstance(value, str) else value.item()


def write_json(path: Path, content: object, *, compact: bool = False) -> None:
    write_bytes(path, json_bytes(content, compact=compact))


def read_json(path: Path, kind: type[Record]) -> Record:
    return msgspec.convert(json.loads(path.read_bytes()), kind)


def file_checksum(path: str | Path) -> str:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
