"""What the Snakefile needs to know of a run. Every cluster job imports this, so it stays light."""

import hashlib
import json
import os
import shlex
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from waldmap.analysis.cost import Size
from waldmap.base.errors import ERROR_MARK, InputError, explain_os_error, suggest
from waldmap.base.files import plain, read_json
from waldmap.base.locks import try_lock
from waldmap.base.prose import counted
from waldmap.base.version import __version__
from waldmap.config.file import read_config
from waldmap.config.schema import resolve
from waldmap.config.settings import Settings
from waldmap.results import names
from waldmap.results.folder import OutputFolder
from waldmap.results.summary import Outcome
from waldmap.workflow.freshness import plan_holds, stored
from waldmap.workflow.job import DISPLAY
from waldmap.workflow.jobs import Plan, Reported, Schedule
from waldmap.workflow.paths import Work

_CLUSTER_THREADS = 8
# By folder. Snakemake reads a module once for each `use rule`.
RUNS: dict[Path, "Run"] = {}


@contextmanager
def refusing() -> Iterator[None]:
    """Stop with the message alone: Snakemake would dress an exception as the Snakefile's fault."""
    try:
        yield
    except InputError as error:
        raise SystemExit(f"{ERROR_MARK}{error}") from None
    except OSError as error:
        raise SystemExit(f"{ERROR_MARK}{explain_os_error(error)}") from None


def open_run(given: Mapping[str, object], workflow: Any) -> "Run":
    with refusing():
        in_module = workflow.modifier.parent_modifier is not None
        if in_module and not given:
            raise InputError("the module has no `config`. Give it the study's settings.")
        files = [] if in_module else list(map(str, workflow.configfiles))
        settings, demo = study_config(given, files, "config" if in_module else "--config")
        folder = Path(settings.output).resolve()
        if folder not in RUNS or RUNS[folder].workflow is not workflow:
            if folder in RUNS:
                RUNS[folder].release()
            RUNS[folder] = Run(settings, demo, in_module, workflow)
        if RUNS[folder].settings != settings:
            raise InputError(f"`output`: two studies share {settings.output}. Give each its own.")
        return RUNS[folder]


def study_config(
    given: Mapping[str, object], files: list[str], source: str
) -> tuple[Settings, bool]:
    """The resolved config, and whether it is the demo's. The demo runs only if no file is given
    and nothing names a cohort, so none of its settings can reach a study."""
    for file in files:
        read_config(file)
    if files or {"subjects", "images"} & set(given):
        return resolve(given, ", ".join(map(os.path.relpath, files)) or source), False
    output = str(given.get("output", "results/demo"))
    inference = given.get("inference") or {}
    if isinstance(inference, Mapping):
        inference = {"permutations": 200, **inference}
    demo = {
        "subjects": f"{output}/simulated/participants.tsv",
        "images": f"{_literal(output)}/simulated/masks/{{participant_id}}_lesion.nii.gz",
        "formula": "age + duration + noise",
        "output": output,
    }
    return resolve({**demo, **given, "inference": inference}, source), True


class Run:
    def __init__(self, settings: Settings, demo: bool, in_module: bool, workflow: Any) -> None:
        self.settings, self.demo, self.in_module, self.workflow = (
            settings,
            demo,
            in_module,
            workflow,
        )
        if problems := OutputFolder(Path(settings.output)).obstacles(os.F_OK):
            raise InputError(*problems)
        self.work = Work(_wildcard_free(Path(settings.output)))
        self._lock: Any = None
        # A new folder is locked by `begin`, so that --lint and the like do not make one.
        if self.work.file("").is_dir() and not workflow.output_settings.dryrun:
            self._hold_folder()
        self.request = json.dumps({"version": __version__, "config": plain(settings)})
        self.stale = workflow.is_main_process and not plan_holds(self.work, self.request)
        self.directory, self._started = Path.cwd(), time.time()
        self._expected: dict[str, Path] = {}
        if workflow.is_main_process and not in_module:
            os.environ.setdefault(DISPLAY, "plain")

    @property
    def preview(self) -> bool:
        """Whether the DAG is only looked at. Snakemake says so once it builds the DAG."""
        return self.workflow.executor_plugin is None or bool(self.workflow.dryrun)

    @property
    def named_inputs(self) -> list[Path]:
        """``images`` is among them for the case of one 4D file."""
        paths = [self.settings.subjects, self.settings.images, *self.settings.overlays]
        return [Path(path) for path in paths if not {"{", "}", "*"} & set(path)]

    def begin(self) -> None:
        if not self.preview:
            with refusing():
                self._hold_folder()

    def _hold_folder(self) -> None:
        """The system frees the lock when this process ends, however it ends."""
        if self._lock or not self.workflow.is_main_process:
            return
        if problems := OutputFolder(self.work.output).obstacles(os.W_OK):
            raise InputError(*problems)
        self._lock = try_lock(self.work.file("run.lock"))
        if not self._lock:
            raise InputError(
                f"`output`: another run is at work in {self.settings.output}. "
                "Wait for it to end, or choose another `output`."
            )

    def release(self) -> None:
        if self._lock:
            self._lock.close()

    def expect(self, name: str, marker: Path) -> None:
        """Note a result that is asked for, and the marker of the step that should write it.

        The first also says what the fits will cost, unless their maps are already made.
        """
        first = not self._expected
        self._expected[name] = marker
        starts = self.workflow.is_main_process and self.workflow.executor_plugin is not None
        if first and starts and not self._done("maps"):
            schedule = read_json(self.work.schedule, Schedule)
            tested, inference = len(schedule.fits.permutations), self.settings.inference
            # Seen even where `waldmap run` holds back what Snakemake prints.
            print(schedule.size.forecast(tested, inference, self.threads()), file=sys.__stderr__)

    def command(self, step: str, arguments: str = "", text: str = "") -> str:
        """A rule's command. `params` would have Snakemake import pandas, only to store them."""
        # Snakemake reruns a job whose command changes, so python3.11 and python get one spelling.
        plain = Path(sys.executable).with_name("python")
        python = plain if plain.exists() and plain.samefile(sys.executable) else sys.executable
        # -P keeps the user's own files off the import path.
        start = _literal(shlex.join([str(python), "-P", "-m", "waldmap.workflow", step]))
        return f"{start} {{threads}} {{log:q}} {arguments} {_literal(text and shlex.quote(text))}"

    def threads(self, wildcards: Any = None) -> int:
        if self.workflow.remote_exec or self.workflow.non_local_exec:
            return _CLUSTER_THREADS
        return int(self.workflow.resource_settings.cores or 1)

    def mem_mb(self, step: str) -> Callable[..., int]:
        def request(wildcards: Any, threads: int, attempt: int) -> int:
            # `design` holds the volumes that `maps` does, and no estimates.
            kind = "maps" if step == "design" else step
            return attempt * self._size(step).mem_mb(kind, threads, self.settings.shards)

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

    def errors(self) -> list[str]:
        """What this run's failed jobs told the user, which Snakemake leaves in their logs."""
        found = []
        for log in sorted(self.work.log("plan").parent.glob("*.log")):
            if log.stat().st_mtime >= self._started - 1:
                _, mark, message = log.read_text("utf-8", "replace").partition(ERROR_MARK)
                found += [mark + message.rstrip()] if mark else []
        for name, marker in self._expected.items():
            path = self.work.output / name
            if marker.exists() and not path.exists():
                choices = (file.name for file in sorted(path.parent.glob("*.*")))
                found.append(
                    f"{ERROR_MARK}{path} is not a result of this study. "
                    f"{suggest(path.name, choices)}"
                )
        return list(dict.fromkeys(found))

    def unknown(self, targets: Iterable[str]) -> list[str]:
        def known(target: str) -> bool:
            path = target if Path(target).is_absolute() else os.path.relpath(target)
            return any(target == r.name or r.is_producer(path) for r in self.workflow.rules)

        return [target for target in targets if not known(target)]

    def print_errors(self) -> None:
        for message in self.errors():
            print(message, file=sys.stderr)

    def _done(self, step: str) -> Path | None:
        """The step's marker, if it has run for the present study."""
        schedule = stored(self.work.schedule, Schedule)
        marker = self.work.marker(step, schedule.keys[step]) if schedule else None
        return marker if marker and marker.exists() else None

    def warnings(self) -> list[str]:
        if self._done("maps"):
            return list(read_json(self.work.analysis, Outcome).warnings)
        schedule = stored(self.work.schedule, Schedule)
        return schedule.warnings if schedule else []

    def outcome(self, findings: bool = False) -> str:
        if not (marker := self._done("report")):
            return ""
        found = read_json(self.work.analysis, Outcome)
        lines = [
            f"{found.rows}, {found.voxels:,} voxels, "
            f"{found.configurations:,} patterns, {found.not_converged:,} unconverged, "
            f"{counted(len(found.warnings), 'input warning')}.",
            *(read_json(marker, Reported).findings if findings else []),
            f"Open {Path(self.settings.output) / names.REPORT}",
        ]
        return "\n".join(lines)

    def _size(self, step: str) -> Size:
        exact = None if step in ("patterns", "design") else stored(self.work.schedule, Schedule)
        record = exact or stored(self.work.plan, Plan)
        return record.size if record else Size(1, 1, 1, 1, 1, 1)  # asked for again after the plan


def _literal(text: str) -> str:
    return text.replace("{", "{{").replace("}", "}}")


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
