"""Processes for work that holds Python's global lock, as drawing does."""

import multiprocessing
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from typing import Any, TypeVar

Result = TypeVar("Result")

_inherited: list[Callable[[], Any]] = []


def in_forks(tasks: Sequence[Callable[[], Result]], processes: int) -> Iterator[Result]:
    """The tasks' results, in order. Only Linux can fork safely with the numerical libraries."""
    if processes < 2 or sys.platform != "linux":
        yield from (task() for task in tasks)
        return
    # A fork inherits the tasks, so they need no pickling and their data no copy.
    pool = ProcessPoolExecutor(processes, multiprocessing.get_context("fork"), _start, (tasks,))
    try:
        yield from pool.map(_run, range(len(tasks)))
    except BrokenProcessPool:
        raise MemoryError from None  # the usual reason for which a process is killed
    finally:
        pool.shutdown(cancel_futures=True)


def _start(tasks: Sequence[Callable[[], Any]]) -> None:
    def end_with_the_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    _inherited[:] = tasks
    threading.Thread(target=end_with_the_parent, daemon=True).start()


def _run(number: int) -> Any:
    return _inherited[number]()
