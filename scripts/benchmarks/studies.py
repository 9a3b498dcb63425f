"""Whole studies, from the files to the report, on two cores."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import waldmap
from benchmarks.bench import Bench, Table
from benchmarks.cohorts import config
from benchmarks.runs import Run, compile_for, run

ADDED = 10
READING = ("read", "patterns")


def permuted(bench: Bench, settings: dict[str, Any], term: str) -> dict[str, Any]:
    inference = {
        "statistic": "score",
        "permutations": bench.size(1000, 20),
        "terms": [term],
        "corrections": ["peak", "size", "mass"],
    }
    return settings | {"inference": inference}


def described(settings: dict[str, Any]) -> str:
    if not (inference := settings.get("inference")):
        return settings["formula"]
    draws = f"{inference['permutations']:,} score permutations of {inference['terms'][0]}"
    return f"{settings['formula']}, {draws} ({', '.join(inference['corrections'])})"


def compare(bench: Bench, table: Table, study: str, folder: Path, *configs: dict[str, Any]) -> None:
    """Run the first config from nothing, and any other as a change to it."""
    cases = [described(configs[0]), *(f"then {described(later)}" for later in configs[1:])]
    for side in bench.sides:
        compile_for(side, folder, configs[-1])
    for sides in bench.turns():
        runs: dict[Any, list[Run]] = {side: [] for side in sides}
        for side in sides:
            for case, settings in zip(cases, configs, strict=True):
                found = run(side, folder, settings, afresh=not runs[side])
                table.add(study, case, side.name, found.measures())
                if side is bench.present and not runs[side]:
                    table.add(study, case, side.name, _sizes(found) | found.forecasts())
                runs[side].append(found)
        for other in bench.sides[1:]:
            for case, ours, theirs in zip(cases, runs[bench.present], runs[other], strict=True):
                ratio = {f"speed against {other.name}": theirs.total / ours.total}
                table.add(study, case, bench.present.name, ratio)
            difference = {f"largest difference of t* from {other.name}": _difference(ours, theirs)}
            table.add(study, case, bench.present.name, difference)


def _sizes(found: Run) -> dict[str, float]:
    summary = waldmap.open_results(found.output).summary
    return {"subjects": summary["subjects"], "patterns": summary["configurations"]}


def _difference(*runs: Run) -> float:
    ours, theirs = (waldmap.open_results(found.output) for found in runs)
    gaps = (ours.image(term).get_fdata() - theirs.image(term).get_fdata() for term in ours.terms)
    return float(np.max([np.abs(gap).max() for gap in gaps]))


def volume(bench: Bench, table: Table) -> None:
    settings = config(bench, "stroke")
    settings["formula"] += " + log1p(lesion_mm3)"
    compare(bench, table, "stroke", bench.folder, permuted(bench, settings, "nihss"))


def stroke(bench: Bench, table: Table) -> None:
    compare(bench, table, "stroke", bench.folder, config(bench, "stroke"))


def ms50(bench: Bench, table: Table) -> None:
    compare(bench, table, "ms50", bench.folder, config(bench, "ms50"))


def compiling(bench: Bench, table: Table) -> None:
    """What the first run on a machine takes beyond a later one."""
    settings = config(bench, "ms50")
    for sides in bench.turns():
        for side in sides:
            with tempfile.TemporaryDirectory() as empty:
                first, later = (
                    run(side, bench.folder, settings, NUMBA_CACHE_DIR=empty) for _ in range(2)
                )
            seconds = {"compiling, s": first.total - later.total}
            table.add("ms50", described(settings), side.name, seconds)


def growth(bench: Bench, table: Table) -> None:
    """Only the first round goes on from the reading to the maps."""
    side, before, after = bench.present, config(bench, "stroke", ADDED), config(bench, "stroke")
    case = f"{described(after)}, adding {ADDED} subjects"
    compile_for(side, bench.folder, after)
    for number in range(bench.rounds):
        until = ("--until", "patterns" if number else "maps")
        runs = [run(side, bench.folder, s, *until, afresh=s is before) for s in (before, after)]
        first, second = (sum(found.seconds.get(step, 0) for step in READING) for found in runs)
        found = {"first reading, s": first, "second reading, s": second}
        table.add("stroke", case, side.name, found | {"second against first": second / first})
        if not number:
            grown = _files(runs[1])
            fresh = _files(run(side, bench.folder, after, *until))
            unequal = [name for name in grown | fresh if grown.get(name) != fresh.get(name)]
            found = {"maps and tables": len(fresh), "unlike a fresh run's": len(unequal)}
            table.add("stroke", case, side.name, found)


def _files(found: Run) -> dict[str, bytes]:
    paths = [*found.output.glob("maps/*"), *found.output.glob("tables/*")]
    return {path.name: path.read_bytes() for path in paths}
