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

from waldmap.base.errors import (
    ERROR_MARK,
    InputError,
    InputWarning,
    explain_os_error,
    plain_warning,
)
from waldmap.base.locks import wait_for_lock
from waldmap.base.machine import usable_cores
from waldmap.workflow.paths import Work

# A variable that says who speaks to the user. "plain": the workflow prints the errors last, where
# Snakemake's own report cannot bury them. "quiet": it also prints the warnings, and each job a
# line in place of Snakemake's. Unset, as in a module: each job prints its own errors.
DISPLAY = "WALDMAP_DISPLAY"
# These write only a file of their own.
_INDEPENDENT = ("fit", "permute")


class StudyWarning(InputWarning):
    """One that is stored with the results, so that a quiet run can print it at its end."""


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


def _keep_study_warnings_to(log: TextIO) -> None:
    def show(message: Warning | str, category: type[Warning], *place: object) -> None:
        (log if category is StudyWarning else sys.stderr).write(plain_warning(message))

    warnings.showwarning = show  # type: ignore[assignment]


def main(step: str, threads: str, log_path: str, *arguments: str) -> int:
    display, work = os.environ.get(DISPLAY), Work(Path(log_path).parent.parent)
    warnings.formatwarning = plain_warning
    try:
        with Path(log_path).open("w", encoding="utf-8", errors="backslashreplace") as log:
            terminal, started = sys.stderr, time.perf_counter()
            sys.stderr = _Tee(terminal, log)
            if display == "quiet":
                _keep_study_warnings_to(log)
            try:
                done = _run(step, work, min(int(threads), usable_cores()), arguments)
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
            except KeyboardInterrupt:
                return 130
            except Exception:
                traceback.print_exc()
                return 1
            finally:
                tee, sys.stderr = sys.stderr, terminal
            (log if display else tee).write(f"\n{ERROR_MARK}{message}\n")
    except OSError as error:
        print(f"{ERROR_MARK}{explain_os_error(error)}", file=sys.stderr)
    return 1


def _run(step: str, work: Work, threads: int, arguments: tuple[str, ...]) -> str:
    def explain() -> None:
        print("Waiting for a job that an interrupted run left behind.", file=sys.stderr)

    run = import_module(f"waldmap.workflow.steps.{step}").run
    # A job outlives a Snakemake that was killed, and with it the lock on the folder.
    with ExitStack() if step in _INDEPENDENT else wait_for_lock(work.file("step.lock"), explain):
        return str(run(work, threads, *arguments))
