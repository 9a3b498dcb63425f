"""Run one step of the workflow: ``python -m waldmap.workflow STEP THREADS LOG [ARGUMENT ...]``."""

import errno
import io
import os
import resource
import sys
import time
import traceback
import warnings
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import TextIO

from waldmap.base.errors import ERROR_MARK, InputError, explain_os_error, plain_warning
from waldmap.base.machine import usable_cores
from waldmap.workflow.paths import Work


class _Tee(io.TextIOBase):
    """Progress and warnings go to the terminal, and stay in the log."""

    encoding = "utf-8"

    def __init__(self, terminal: TextIO, log: TextIO) -> None:
        self._terminal, self._log = terminal, log

    def write(self, text: str) -> int:
        for stream in (self._terminal, self._log):
            with suppress(OSError):
                stream.write(text)
                stream.flush()
        return len(text)

    def isatty(self) -> bool:
        return self._terminal.isatty()


def _peak_mb() -> int:
    """Of the largest process of this step."""
    processes = resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN
    peak = max(resource.getrusage(process).ru_maxrss for process in processes)
    return round(peak * (1 if sys.platform == "darwin" else 1024) / 1e6)


def main(step: str, threads: str, log_path: str, *arguments: str) -> int:
    # Steps make their own threads. Idle BLAS threads would only spin beside them.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
    warnings.formatwarning = plain_warning
    work, started = Work(Path(log_path).parent.parent), time.perf_counter()
    try:
        with Path(log_path).open("w", encoding="utf-8", errors="backslashreplace") as log:
            sys.stderr = _Tee(sys.stderr, log)
            try:
                run = import_module(f"waldmap.workflow.steps.{step}").run
                run(work, min(int(threads), usable_cores()), *arguments)
                log.write(f"Took {time.perf_counter() - started:.1f} s and {_peak_mb()} MB.\n")
            except InputError as error:
                # The workflow prints it last, where Snakemake's own report cannot bury it.
                log.write(f"\n{ERROR_MARK}{error}\n")
                return 1
            except OSError as error:
                if error.errno in (errno.ENOSPC, errno.EDQUOT):
                    raise  # the log is on the same disk
                log.write(f"\n{ERROR_MARK}{explain_os_error(error)}\n")
                return 1
            except MemoryError:
                log.write(f"\n{ERROR_MARK}the {step} step ran out of memory. Use fewer cores.\n")
                return 1
            except KeyboardInterrupt:
                return 130
            except Exception:
                traceback.print_exc()
                return 1
            finally:
                sys.stderr = sys.__stderr__
    except OSError as error:
        print(f"{ERROR_MARK}{explain_os_error(error)}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
