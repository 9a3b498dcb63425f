"""Snakemake as `waldmap run` and `waldmap demo` call it: on all cores, and quiet."""

import gc
import io
import os
import signal
import sys
from argparse import ArgumentParser, Namespace
from contextlib import chdir, redirect_stderr
from pathlib import Path
from types import FrameType

from waldmap.base.errors import InputError, plain_warning
from waldmap.base.machine import usable_cores
from waldmap.workflow import SNAKEFILE
from waldmap.workflow.server import ADDRESS, serving

SHOW_SNAKEMAKE = "--show-snakemake"
# Snakemake's options that ask for its output in some form, or that run no job.
_SPEAKING = ("verbose", "debug", "debug_dag", "printshellcmds", "logger", "dryrun", "touch")


def launch(options: list[str]) -> int:
    # `python -m` lets a user's numpy.py pass for NumPy.
    if Path(sys.path[0]) == Path.cwd() and not sys.flags.safe_path:
        del sys.path[0]
    gc.set_threshold(100_000)  # start-up makes many objects and little garbage
    with serving() as address:
        from snakemake import cli
        from snakemake.exceptions import print_exception

        from waldmap.workflow.job import DISPLAY

        # The lock on the output folder stands in for Snakemake's, which outlasts a killed run.
        ours = ["--snakefile", SNAKEFILE, "--rerun-incomplete", "--nolock"]
        try:
            parser, given = cli.parse_args([*ours, *(o for o in options if o != SHOW_SNAKEMAKE)])
            local = given.executor in (None, "local")
            if local and given.cores is None and given.jobs is None:
                given.cores = usable_cores()
            if local and address:
                os.environ[ADDRESS] = address
            asked = SHOW_SNAKEMAKE in options or any(getattr(given, name) for name in _SPEAKING)
            # On a cluster, only Snakemake can say how the jobs are doing.
            if asked or given.quiet is not None or not local:
                return 0 if cli.args_to_api(given, parser) else 1
            os.environ[DISPLAY] = "quiet"
            return _quietly(given, parser)
        except (InputError, OSError):
            raise
        except Exception as error:
            print_exception(error)
            return 1


def _quietly(given: Namespace, parser: ArgumentParser) -> int:
    """Jobs speak for themselves. Snakemake is heard only where they leave something unexplained."""
    from snakemake import cli

    from waldmap.workflow.run import RUNS

    held_back, interrupts = io.StringIO(), []

    def note_interrupt(number: int, frame: FrameType | None) -> None:
        interrupts.append(number)
        raise KeyboardInterrupt

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, note_interrupt)
    with redirect_stderr(held_back):
        succeeded = cli.args_to_api(given, parser)
    if interrupts:
        print("\nInterrupted. Run the same command to resume.", file=sys.stderr)
        return 130
    if not succeeded and (
        unknown := [t for run in RUNS.values() for t in run.unknown(given.targets)]
    ):
        # Snakemake 9.15 fails as it words this error.
        raise InputError(
            f"no rule makes {unknown[0]}. A target is the path of a map, table or figure, or of "
            "the report, under the study's `output`."
        )
    run = next((run for run in RUNS.values() if not run.preview), None)
    if run is None:
        sys.stderr.write(held_back.getvalue())
        return 0 if succeeded else 1
    with chdir(run.directory):
        if not succeeded:
            print("\n".join(run.errors()) or held_back.getvalue(), file=sys.stderr)
            return 1
        for warning in run.warnings():
            sys.stderr.write(plain_warning(warning))
        print(run.outcome(findings=True) or "Done with the steps that were asked for.")
    return 0
