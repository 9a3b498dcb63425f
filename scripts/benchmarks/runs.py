"""One `waldmap run` on two cores: its time and peak memory, step by step."""

import json
import re
import shutil
import time
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from benchmarks.bench import Side
from waldmap.analysis.cost import Size
from waldmap.base.machine import slowness
from waldmap.config.schema import resolve

CORES = 2
_WORTH_REPEATING = 300  # seconds, of a run that had to compile
_SECONDS = {"s": 1, "min": 60, "h": 3600}


@dataclass(frozen=True)
class Run:
    output: Path
    settings: dict[str, Any]
    printed: str
    total: float
    seconds: dict[str, float]
    megabytes: dict[str, int]  # of the step's largest process

    def measures(self) -> dict[str, float]:
        found = {"whole run, s": self.total, "whole run, MB": max(self.megabytes.values())}
        for step, seconds in self.seconds.items():
            found |= {f"{step}, s": seconds, f"{step}, MB": self.megabytes[step]}
        return found | {"between the steps, s": self.total - sum(self.seconds.values())}

    def forecasts(self) -> dict[str, float]:
        """What a first run of the present commit said that it would take, and that sum's parts."""
        number, unit = re.findall(r"roughly ([\d.]+) (s|min|h)", self.printed)[0]
        if shared := re.search(rf"or ([\d.]+) (s|min|h) on {CORES}", self.printed):
            number, unit = shared.groups()
        said = float(number) * _SECONDS[unit]
        found = {"whole run, forecast s": said, "forecast against measured": said / self.total}
        found["slowness of the machine"] = factor = slowness(1)
        schedule = json.loads((self.output / "work" / "design.json").read_bytes())
        size = msgspec.convert(schedule["size"], Size)
        inference = resolve(self.settings).inference
        steps = size.steps(len(inference.terms or ()), inference, CORES)
        found |= {f"{step}, forecast s": factor * seconds for step, seconds in steps.items()}
        sized = (step for step in self.megabytes if step != "plan")
        return found | {f"{step}, requested MB": size.mem_mb(step, CORES) for step in sized}


def compile_for(side: Side, folder: Path, settings: dict[str, Any]) -> None:
    (folder / "study.json").write_text(json.dumps(settings))
    side.python(Path(__file__).with_name("public.py"), "compile_for", "study.json", folder=folder)
    # So that the workflow's modules have their bytecode.
    side.python("-m", "compileall", "-q", side.source, folder=folder)


def run(
    side: Side,
    folder: Path,
    settings: dict[str, Any],
    *options: str,
    afresh: bool = True,
    repeat: bool = True,
    **variables: str,
) -> Run:
    output = folder / f"results-{side.name}"
    shutil.rmtree(output if afresh else output / "logs", ignore_errors=True)
    settings = settings | {"output": output.name}
    (folder / "study.json").write_text(json.dumps(settings))
    command = ["-m", "waldmap", "run", "study.json", "--cores", str(CORES), *options]
    start = time.perf_counter()
    printed = side.python(*command, folder=folder, **variables)
    total = time.perf_counter() - start
    if "Compiling" in printed and "NUMBA_CACHE_DIR" not in variables:
        if repeat and afresh and total < _WORTH_REPEATING:
            return run(side, folder, settings, *options, repeat=False, **variables)
        print(f"Warning: {side.name} compiled a kernel in the run below.", flush=True)
    return Run(output, settings, printed, total, *_costs(output / "logs"))


def _costs(logs: Path) -> tuple[dict[str, float], dict[str, int]]:
    """Each job ends its log with its cost. Jobs of a step that ran side by side count once."""
    seconds: dict[str, float] = defaultdict(float)
    megabytes: dict[str, int] = defaultdict(int)
    spans, reached = [], defaultdict(float)
    for log in logs.glob("*.log"):
        if cost := re.search(r"Took ([\d.]+) s and (\d+) MB", log.read_text("utf-8")):
            end, step = log.stat().st_mtime, log.stem.split("-")[0]
            spans.append((end - float(cost[1]), end, step))
            megabytes[step] = max(megabytes[step], int(cost[2]))
    for start, end, step in sorted(spans):
        seconds[step] += max(end - max(start, reached[step]), 0)
        reached[step] = max(reached[step], end)
    return seconds, megabytes
