"""What the Snakefile needs to know of a run. Every cluster job imports this, so it stays light."""

import hashlib
import json
import os
import shlex
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from waldmap.analysis.cost import Size
from waldmap.base.errors import ERROR_MARK, InputError
from waldmap.base.files import plain, read_json
from waldmap.base.prose import counted
from waldmap.base.version import __version__
from waldmap.config.file import read_config
from waldmap.config.schema import resolve
from waldmap.config.settings import Settings
from waldmap.results.folder import OutputFolder
from waldmap.results.summary import Outcome
from waldmap.workflow.freshness import choose_plan
from waldmap.workflow.jobs import Plan
from waldmap.workflow.paths import Work

_CLUSTER_THREADS = 8


def study_config(given: Mapping[str, object], files: list[str]) -> tuple[Settings, bool]:
    """The resolved config, and whether it is the demo's. The demo runs only if no file is given
    and nothing names a cohort, so none of its settings can reach a study."""
    for file in files:
        read_config(file)
    if files or {"subjects", "images"} & set(given):
        return resolve(given, ", ".join(map(os.path.relpath, files)) or "--config"), False
    output = str(given.get("output", "results/demo"))
    literal = output.replace("{", "{{").replace("}", "}}")
    inference = given.get("inference") or {}
    if isinstance(inference, Mapping):
        inference = {"permutations": 200, **inference}
    demo = {
        "subjects": f"{output}/simulated/participants.tsv",
        "images": f"{literal}/simulated/masks/{{participant_id}}_lesion.nii.gz",
        "formula": "age + duration + noise",
        "output": output,
    }
    return resolve({**demo, **given, "inference": inference}, "--config"), True


class Run:
    def __init__(self, given: Mapping[str, object], workflow: Any) -> None:
        self.settings, self.demo = study_config(given, [str(f) for f in workflow.configfiles])
        if problems := OutputFolder(Path(self.settings.output)).obstacles(os.F_OK):
            raise InputError(*problems)
        self.work = Work(_wildcard_free(Path(self.settings.output)))
        self.request = json.dumps({"version": __version__, "config": plain(self.settings)})
        planned = [] if workflow.is_main_process else self.work.markers("plan")
        self.plan = planned[0] if planned else choose_plan(self.work, self.request)
        self._workflow = workflow
        self._started = time.time()
        self._forecast_given = False

    def step(self, wildcards: Any) -> str:
        """The start of every rule's command. -P keeps the user's own files off the import path."""
        # Snakemake reruns a job whose command changes, so python3.11 and python get one spelling.
        plain = Path(sys.executable).with_name("python")
        python = plain if plain.exists() and plain.samefile(sys.executable) else sys.executable
        return shlex.join([str(python), "-P", "-m", "waldmap.workflow"])

    def threads(self, wildcards: Any = None) -> int:
        if self._workflow.remote_exec or self._workflow.non_local_exec:
            return _CLUSTER_THREADS
        return int(self._workflow.resource_settings.cores or 1)

    def permutation_files(self) -> list[Path]:
        count = self.settings.inference.permutations
        ranges = self._size().permutation_ranges(count, self.settings.shards)
        labels = read_json(self.plan, Plan).tested
        return [path for label in labels for path in self.work.permutation_files(label, ranges)]

    def forecast(self, say: Callable[[str], None]) -> None:
        """Say once what the fits will cost, unless their maps are already made."""
        if self._forecast_given or not self._workflow.is_main_process:
            return
        self._forecast_given = True
        if not self.work.marker("maps").exists():
            tested = len(read_json(self.plan, Plan).tested)
            say(self._size().forecast(tested, self.settings.inference, self.threads()))

    def mem_mb(self, step: str) -> Callable[..., int]:
        def request(wildcards: Any, threads: int, attempt: int) -> int:
            return attempt * self._size(step).mem_mb(step, threads, self.settings.shards)

        return request

    def runtime(self, step: str) -> Callable[..., int]:
        def request(wildcards: Any, threads: int, attempt: int) -> int:
            inference = self.settings.inference
            if step == "permute":
                passes: float = int(wildcards.stop) - int(wildcards.start)
            else:
                # Ruling out separation and finding likelihood roots cost many fits.
                each = 100 if self.settings.estimator == "ml" else 1 + inference.bootstrap
                passes = each / self.settings.shards
            return attempt * self._size(step).minutes(step, threads, passes)

        return request

    def errors(self) -> Iterator[str]:
        """What this run's failed jobs told the user, which Snakemake leaves in their logs."""
        for log in sorted(self.work.log("plan").parent.glob("*.log")):
            if log.stat().st_mtime >= self._started - 1:
                _, mark, message = log.read_text("utf-8", "replace").partition(ERROR_MARK)
                if mark:
                    yield mark + message

    def outcome(self) -> str:
        if not (self.plan.exists() and self.work.marker("report").exists()):
            return ""
        found = read_json(self.work.analysis, Outcome)
        return (
            f"{found.subjects:,} subjects, {found.voxels:,} voxels, "
            f"{found.configurations:,} patterns, {found.not_converged:,} unconverged, "
            f"{counted(len(found.warnings), 'input warning')}.\n"
            f"Open {Path(self.settings.output) / 'report.html'}"
        )

    def _size(self, step: str = "fit") -> Size:
        if not self.plan.exists():
            return Size(1, 1, 1, 1, 1, 1)  # asked for before the plan, and again after it
        plan = read_json(self.plan, Plan)
        grid_voxels = plan.grid_voxels
        voxels = patterns = grid_voxels // 2  # at most the brain's share of the grid
        if step != "patterns" and self.work.index.exists():
            index = read_json(self.work.index, dict)  # its record would import nibabel
            voxels, patterns = index["voxels"], index["patterns"]
        return Size(plan.subjects, plan.columns, plan.terms, grid_voxels, voxels, patterns)


def _wildcard_free(output: Path) -> Path:
    """Snakemake reads braces in a path as wildcards, so such a folder is reached by a link."""
    if not {"{", "}"} & set(str(output)):
        return output
    link = Path(".waldmap", hashlib.sha256(os.fsencode(output.absolute())).hexdigest()[:16])
    output.mkdir(parents=True, exist_ok=True)
    if not link.is_symlink():
        link.parent.mkdir(exist_ok=True)
        link.symlink_to(output.absolute(), target_is_directory=True)
    return link
