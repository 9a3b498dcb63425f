"""Whole runs with each start-up trick turned off, against runs with all of them on."""

from pathlib import Path

from benchmarks.bench import Bench, Table
from benchmarks.cohorts import config
from benchmarks.runs import compile_for, run

# By its function in switches/sitecustomize.py: the study that it helps most.
TRICKS = {
    "fork_server": "ms50",
    "forking_pool": "ms50",
    "garbage_collector": "ms50",
    "lazy_package": "ms50",
    "lazy_stages": "ms50",
    "png_writer": "ms50",
    "zlib_ng": "stroke",
}
SWITCHES = str(Path(__file__).with_name("switches"))


def _seconds(bench: Bench, trick: str, off: bool) -> float:
    """The stages' lazy imports matter only where no fork server runs, as under plain Snakemake."""
    without = " ".join([trick] * off + ["fork_server"] * (trick == "lazy_stages"))
    settings = config(bench, TRICKS[trick])
    return run(bench.present, bench.folder, settings, PYTHONPATH=SWITCHES, WITHOUT=without).total


def report(bench: Bench, table: Table) -> None:
    for study in set(TRICKS.values()):
        compile_for(bench.present, bench.folder, config(bench, study))
    for trick, study in [*TRICKS.items()] * bench.rounds:
        on, off = (_seconds(bench, trick, off) for off in (False, True))
        saved = {"share of the run saved": 1 - on / off}
        table.add(study, trick.replace("_", " "), bench.present.name, saved)
