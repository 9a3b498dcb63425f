"""Numba's options and cache folder, set in one place."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import event
from numba.core.codegen import get_host_cpu_features
from numba.core.compiler_lock import global_compiler_lock
from tqdm import tqdm

from waldmap.base.locks import wait_for_lock

# Numba's annotations lack its settings and some of its options.
_config: Any = numba.config
_njit: Any = numba.njit

CPU_FEATURES: str = (
    get_host_cpu_features() if _config.CPU_FEATURES is None else _config.CPU_FEATURES
)

# No fastmath: NaN marks a failed fit, and sums must keep their order to be reproducible.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_compiling: list[object] = []


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It is serial, releases the GIL and is cached."""
    folder = _cache_folder()
    if folder is None:
        return _announced(_njit(**_OPTIONS)(function), None)
    # Numba reads this setting as it decorates, so other packages keep their own folders.
    previous, _config.CACHE_DIR = _config.CACHE_DIR, str(folder)
    try:
        return _announced(_njit(cache=True, **_OPTIONS)(function), folder)
    finally:
        _config.CACHE_DIR = previous


def _announced(dispatcher: Any, folder: Path | None) -> Any:
    """Say when a kernel compiles, and let one process at a time do so.

    Numba's cache has no lock: jobs that start together could pair a signature with another's code.
    """
    compile_or_load = dispatcher.compile

    def guarded(signature: Any) -> Any:
        # One kernel may call another, so the lock is taken once, under Numba's own.
        with global_compiler_lock, ExitStack() as stack:
            if folder and not _compiling:
                stack.enter_context(wait_for_lock(folder / "lock", _say_compiling))
            _compiling.append(dispatcher)
            stack.callback(_compiling.pop)
            stack.enter_context(event.install_listener("numba:compile", _Announcer()))
            return compile_or_load(signature)

    dispatcher.compile = guarded
    return dispatcher


class _Announcer(event.Listener):
    def on_start(self, compilation: event.Event) -> None:
        _say_compiling()

    def on_end(self, compilation: event.Event) -> None:
        pass


@cache
def _say_compiling() -> None:
    tqdm.write("Compiling for this processor, which can take a minute.", file=sys.stderr)


def writable(array: np.ndarray, dtype: type | None = None) -> np.ndarray:
    """Numba compiles afresh for a read-only array, as one from a file or the network is."""
    return np.require(array, dtype, ["C", "A", "W", "E"])


def step(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return _njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def lean(function: Callable[..., Any]) -> Any:
    """Like ``step``, but it can make no array, since it counts no references: in a loop over rows
    that would double the time."""
    return _njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function)


def inline(function: Callable[..., Any]) -> Any:
    """Like ``lean``, for arithmetic that must stay in registers."""
    return _njit(no_cpython_wrapper=True, forceinline=True, _nrt=False, **_OPTIONS)(function)


@cache
def _cache_folder() -> Path | None:
    """A writable folder named after the kernels' source and the processor, if there is one.

    Numba notices edits only in a kernel's own file, and not in the functions that it calls.
    """
    digest = hashlib.sha256(f"{numba.__version__} {CPU_FEATURES}".encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    for root in _cache_roots():
        folder = root / digest.hexdigest()[:16]
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


def _cache_roots() -> Iterator[Path]:
    if _config.CACHE_DIR:
        yield Path(_config.CACHE_DIR) / "waldmap"
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    if user_cache.is_absolute():
        yield user_cache / "waldmap"
    try:
        private = Path(tempfile.gettempdir()) / f"waldmap-{os.getuid()}"
        private.mkdir(mode=0o700, exist_ok=True)
        found = private.lstat()
    except (OSError, AttributeError):
        return
    # The cache holds code, so nobody else may be able to write there.
    if found.st_uid == os.getuid() and not found.st_mode & 0o022:
        yield private
