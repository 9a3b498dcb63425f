"""Whole runs of `waldmap run` on two cores: time and peak memory, step by step."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from benchmarks.cohorts import CONFIGS, NAMES, ROUNDS, Bench, print_table
from waldmap.config.file import read_config

STEPS = ("plan", "patterns", "design", "fit", "score", "permute", "regions", "maps", "report")


@dataclass
class Run:
    total: float
    summary: dict[str, Any]
    seconds: dict[str, float] = field(default_factory=dict)
    megabytes: dict[str, int] = field(default_factory=dict)
    forecast: str = ""

    def cells(self) -> dict[str, str]:
        found = {s: f"{self.seconds[s]:.1f} s, {self.megabytes[s]:,} MB" for s in self.seconds}
        found["Snakemake, and starting Python"] = f"{self.total - sum(self.seconds.values()):.1f} s"
        return found | {"whole run": f"{self.total:.1f} s", "forecast for the fits": self.forecast}


def run(folder: Path, settings: dict[str, Any], afresh: bool = True, **environment: str) -> Run:
    """From nothing to the report. Each step notes its own cost at the end of its log."""
    output = folder / "results"
    shutil.rmtree(output if afresh else output / "logs", ignore_errors=True)
    (folder / "study.json").write_text(json.dumps(settings | {"output": output.name}))
    command = [sys.executable, "-m", "waldmap", "run", "study.json", "--cores", "2"]
    start = time.perf_counter()
    done = subprocess.run(command, cwd=folder, env=os.environ | environment, capture_output=True)
    total = time.perf_counter() - start
    if done.returncode:
        raise SystemExit(done.stderr.decode())

    found = Run(total, json.loads((output / "summary.json").read_bytes()))
    if forecast := re.search(r"roughly .*, or (.*?) on 2", done.stderr.decode()):
        found.forecast = forecast[1]
    for step in STEPS:
        logs = "".join(log.read_text("utf-8") for log in output.glob(f"logs/{step}*.log"))
        if costs := re.findall(r"Took ([\d.]+) s and (\d+) MB", logs):
            found.seconds[step] = sum(float(seconds) for seconds, _ in costs)
            found.megabytes[step] = max(int(megabytes) for _, megabytes in costs)
    return found


def print_runs(title: str, columns: dict[str, dict[str, str]]) -> None:
    labels = dict.fromkeys(label for cells in columns.values() for label in cells)
    rows = [[label, *(cells.get(label, "") for cells in columns.values())] for label in labels]
    print_table(title, ["", *columns], rows)


def report(bench: Bench) -> None:
    columns = {}
    for name in NAMES:
        cohort, settings = bench.cohort(name), read_config(CONFIGS / f"{name}.yaml")
        rounds = [(bench.r_seconds(cohort) / 2, run(bench.folder, settings)) for _ in range(ROUNDS)]
        r_seconds, found = sorted(rounds, key=lambda pair: pair[0] / pair[1].total)[ROUNDS // 2]
        columns[name] = found.cells() | {
            "`brglmFit` alone, on two cores": f"{r_seconds:,.0f} s",
            "speed against that": f"{r_seconds / found.total:,.1f}×",
        }
        if name == NAMES[0]:
            with tempfile.TemporaryDirectory() as empty:
                first = run(bench.folder, settings, NUMBA_CACHE_DIR=empty)
            columns[name]["compiling, on the first run"] = f"+{first.total - found.total:.0f} s"
    print_runs("The workflow on two cores", columns)
