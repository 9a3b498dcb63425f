"""The inputs of the rules, most of which are known only once a checkpoint has run.

Snakemake never revisits a job that it first meets between two checkpoints. So the jobs after
`design` enter the DAG through `result`, which waits for that checkpoint.
"""

import os
import re
from pathlib import Path
from typing import Any

from snakemake.exceptions import IncompleteCheckpointException

from waldmap.base.errors import InputError
from waldmap.base.files import read_json
from waldmap.results.folder import FIXED_NAMES, OutputFolder
from waldmap.workflow.jobs import Fits, Plan, Schedule
from waldmap.workflow.run import Run, refusing

# The key of a job that a dry run or a drawing of the DAG shows before its checkpoint has run.
_UNKNOWN = "0" * 16
_TOP_LEVEL = (re.escape(name) for name in FIXED_NAMES if "/" not in name)
_NAME = "|".join(["(?:maps|tables|figures)/[^/]+", *_TOP_LEVEL])


class Graph:
    def __init__(self, run: Run, workflow: Any, rules: Any, checkpoints: Any) -> None:
        self._run, self._work = run, run.work
        self._workflow, self._rules, self._checkpoints = workflow, rules, checkpoints
        self._kept: set[str] = set()

    @property
    def result_pattern(self) -> str:
        """Any usual spelling, since Snakemake takes a file without a rule for up to date."""
        output = self._work.output
        folders = {output, Path(os.path.relpath(output)), output.absolute(), output.resolve()}
        starts = (str(folder / "_")[:-1] for folder in sorted(folders))
        plain = (re.escape(start) for start in starts if not re.search("[{}]", start))
        return f"(?:{'|'.join(plain)})(?:{_NAME})"

    def refuse_moved_paths(self) -> None:
        with refusing():
            if str(self._rules.plan.rule.output[0]) != str(self._work.plan):
                raise InputError(
                    "a module's `prefix` or `replace_prefix` cannot move a study's files. "
                    "Leave it out, and set `output`."
                )

    def made_upstream(self, wildcards: Any) -> list[str]:
        """The inputs that another rule makes. The plan itself watches all of them for changes."""
        self._run.begin()  # here, because every DAG holds the plan
        if self._run.stale:
            self._insist(self._work.plan)
        others = [rule for rule in self._workflow.rules if rule.name != self._name("result")]
        return [
            str(path)
            for path in self._run.named_inputs
            if any(rule.is_producer(str(path)) for rule in others)
        ]

    def patterns(self, wildcards: Any) -> Path:
        if self._run.stale or not self._work.schedule.exists():
            self._insist(self._work.schedule)
        if self._run.preview and self._run.stale:
            return self._work.marker("patterns", _UNKNOWN)
        self._await("plan", waiting="design", revealed=["patterns"])
        return self._needed(
            self._work.marker("patterns", read_json(self._work.plan, Plan).patterns)
        )

    def fits(self, wildcards: Any) -> list[Path]:
        if wildcards.key == _UNKNOWN:
            return self._files(self._likely_fits())
        schedule = self._schedule()
        patterns = self._work.marker("patterns", schedule.keys["patterns"])
        mapped = self._work.marker("maps", wildcards.key).exists()
        files = self._files(schedule.fits)
        return [patterns, *(files if mapped else map(self._needed, files))]

    def maps(self, wildcards: Any) -> Path:
        key = _UNKNOWN if wildcards.key == _UNKNOWN else self._schedule().keys["maps"]
        return self._needed(self._work.marker("maps", key))

    def finished_design(self, wildcards: Any) -> Path:
        self._await("design", waiting="result", revealed=["fit", "permute", "maps", "report"])
        return self._work.schedule

    def maker(self, wildcards: Any) -> list[Path]:
        """The marker of the step that writes a result."""
        name = re.findall(f"(?:^|/)({_NAME})$", wildcards.result)[0]
        if self._is_the_users(name):
            # With an input that nothing makes, Snakemake passes over this rule.
            return [self._work.file(f"{name} is not a result")]
        step = "maps" if name.startswith(("maps/", "tables/")) else "report"
        if self._guessing:
            return [self._work.marker(step, _UNKNOWN)]
        try:
            self._checkpoints.design.get()
        except IncompleteCheckpointException:
            return []
        marker = self._work.marker(step, self._schedule().keys[step])
        self._run.expect(name, marker)
        return [self._needed(marker)]

    @property
    def _guessing(self) -> bool:
        return self._run.preview and (self._run.stale or not self._work.schedule.exists())

    def _is_the_users(self, name: str) -> bool:
        """A foreign file that a result would replace is not let pass: the steps report it."""
        path = self._work.output / name
        if path.resolve() in {given.resolve() for given in self._run.named_inputs}:
            return True
        in_the_way = name in FIXED_NAMES or re.match(r"\w+/[a-z]+-\w", name)
        # --delete-all-output has no executor.
        executes = self._workflow.executor_plugin is not None
        return OutputFolder(self._work.output).is_foreign(name) and not (in_the_way and executes)

    def _needed(self, path: Path) -> Path:
        """Snakemake skips a missing intermediate file if the result exists, or under `--until`."""
        if not path.exists():
            self._insist(path)
        return path

    def _insist(self, path: Path) -> None:
        if self._workflow.is_main_process:
            self._workflow.dag.forcefiles.add(str(path))

    def _await(self, checkpoint: str, waiting: str, revealed: list[str]) -> None:
        """`--until` drops all jobs but those that it names and their ancestors. While those are
        still to be revealed, it must also keep the job that waits for them."""
        until, rule = self._workflow.dag.untilrules, self._name(waiting)
        try:
            getattr(self._checkpoints, checkpoint).get()
        except IncompleteCheckpointException:
            if rule not in until and until & set(map(self._name, revealed)) and not self._guessing:
                until.add(rule)
                self._kept.add(rule)
            raise
        if rule in self._kept:
            until.discard(rule)

    def _name(self, rule: str) -> str:
        """A module's user may have renamed it."""
        return str(getattr(self._rules, rule).rule.name)

    def _schedule(self) -> Schedule:
        return read_json(self._work.schedule, Schedule)

    def _likely_fits(self) -> Fits:
        settings = self._run.settings
        count = settings.inference.permutations
        labels = {"terms": _UNKNOWN} if count else {}
        return self._work.fits(settings.shards, _UNKNOWN, labels, [range(count)])

    def _files(self, fits: Fits) -> list[Path]:
        permuted = (name for names in fits.permutations.values() for name in names)
        return list(map(self._work.file, [*fits.shards, *permuted]))
