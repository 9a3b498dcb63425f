"""One job: a step, with its log and its errors."""

import errno
import io
import os
import resource
import sys
import time
import traceback
import warnings
from contextlib import ExitStack, suppress
from importlib import import_module
from pathlib import Path
from typing import TextIO

from waldmap.base.errors import ERROR_MARK, InputError, explain_os_error, plain_warning
from waldmap.base.locks import wait_for_lock
from waldmap.base.machine import usable_cores
from waldmap.workflow.runner import DISPLAY
from waldmap.workflow.state.paths import FITS, Work
from waldmap.workflow.state.records import Task
from waldmap.workflow.steps import Step


class _Tee(io.TextIOBase):
    """What a step says goes to the terminal, and stays in the log."""

    encoding = "utf-8"

    def __init__(self, terminal: TextIO, log: TextIO) -> None:
        self._terminal, self._log = terminal, log

    def write(self, text: str) -> int:
        redraws = text.startswith("\r")  # a progress bar
        for stream in (self._terminal,) if redraws else (self._terminal, self._log):
            with suppress(OSError):
                stream.write(text)
                stream.flush()
        return len(text)

    def fileno(self) -> int:
        return self._terminal.fileno()  # by which a bar finds the terminal's width

    def isatty(self) -> bool:
        return self._terminal.isatty()


def _peak_mb() -> int:
    """Of the largest process of this step."""
    processes = resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN
    peak = max(resource.getrusage(process).ru_maxrss for process in processes)
    return round(peak * (1 if sys.platform == "darwin" else 1024) / 1e6)


def main(step: str, threads: str, log_path: str, *arguments: str) -> int:
    """``arguments`` are the wildcards of the step's output, the key last."""
    task = Task(step, "".join(arguments[-1:]), arguments[:-1])
    display, work = os.environ.get(DISPLAY), Work(Path(log_path).parent.parent)
    warnings.formatwarning = plain_warning
    try:
        with Path(log_path).open("w", encoding="utf-8", errors="backslashreplace") as log:
            terminal, started = sys.stderr, time.perf_counter()
            sys.stderr = _Tee(terminal, log)
            notes = log if display == "quiet" else sys.stderr
            try:
                done = run(Step(work, task, min(int(threads), usable_cores()), notes))
                seconds = time.perf_counter() - started
                if display == "quiet":
                    print(f"{done} in {seconds:.1f} s.", file=sys.stderr)
                log.write(f"Took {seconds:.1f} s and {_peak_mb()} MB.\n")
                return 0
            except InputError as error:
                message = str(error)
            except OSError as error:
                if error.errno in (errno.ENOSPC, errno.EDQUOT):
                    raise  # the log is on the same disk
                message = explain_os_error(error)
            except MemoryError:
                message = f"the {step} step ran out of memory. Use fewer cores."
            except Exception:
                traceback.print_exc()
                return 1
            finally:
                tee, sys.stderr = sys.stderr, terminal
            (log if display else tee).write(f"\n{ERROR_MARK}{message}\n")
    except OSError as error:
        print(f"{ERROR_MARK}{explain_os_error(error)}", file=sys.stderr)
    return 1


def run(step: Step) -> str:
    def explain() -> None:
        print("Waiting for a job that an interrupted run left behind.", file=sys.stderr)

    name, lock = step.task.step, step.work.file("step.lock")
    # A job outlives a Snakemake that was killed, and with it the lock on the folder.
    with ExitStack() if name in ("read", *FITS) else wait_for_lock(lock, explain):
        return str(import_module(f"waldmap.workflow.steps.{name}").run(step))
