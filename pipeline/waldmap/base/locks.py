"""Locks between processes, which the system frees when their holder ends, however it ends."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from filelock import FileLock, Timeout


def try_lock(path: Path, timeout: float = 0) -> ExitStack | None:
    """A held lock, to close or to use in ``with``. None if another process keeps it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    held = ExitStack()
    try:
        held.enter_context(FileLock(path, timeout=timeout, thread_local=False))
    except Timeout:
        return None
    except NotImplementedError:
        pass  # some cluster file systems have no locks, and must still be of use
    return held


def wait_for_lock(path: Path, on_delay: Callable[[], object]) -> ExitStack:
    held = try_lock(path, timeout=2)
    if held is None:
        on_delay()
    while held is None:
        held = try_lock(path, timeout=60)
    return held
