"""The inputs of the rules, most of which are known only once a checkpoint has run.

Snakemake never revisits a job that it first meets between two checkpoints. So the jobs after
`design` enter the DAG through `result`, which waits for that checkpoint.
"""

import os
import re
import sys
from pathlib import Path
from typing import Any

from waldmap.base.errors import InputError
from waldmap.base.files import read_json
from waldmap.results.folder import FIXED_NAMES, OutputFolder
from waldmap.workflow.adapter.internals import Snakemake, Unfinished
from waldmap.workflow.adapter.resources import Needs
from waldmap.workflow.adapter.session import Session, refusing
from waldmap.workflow.state.locks import hold_folder
from waldmap.workflow.state.paths import FITS
from waldmap.workflow.state.records import REGIONS_FIT, Plan, Schedule, Task
from waldmap.workflow.state.validity import done, due

# The key of a job that a dry run or a drawing of the DAG shows before its checkpoint has run.
_UNKNOWN = "0" * 16
_TOP_LEVEL = (re.escape(name) for name in FIXED_NAMES if "/" not in name)
_NAME = "|".join(["(?:maps|tables|figures)/[^/]+", *_TOP_LEVEL])


class Graph:
    def __init__(self, session: Session, snakemake: Snakemake, checkpoints: Any) -> None:
        self._session, self._settings, self._work = session, session.settings, session.work
        self._snakemake, self._checkpoints = snakemake, checkpoints
        self._kept: set[str] = set()

    @property
    def result_pattern(self) -> str:
        """Any usual spelling, since Snakemake takes a file without a rule for up to date."""
        output = self._work.output
        folders = {output, Path(os.path.relpath(output)), output.absolute(), output.resolve()}
        starts = (str(folder / "_")[:-1] for folder in sorted(folders))
        plain = (re.escape(start) for start in starts if not re.search("[{}]", start))
        return f"(?:{'|'.join(plain)})(?:{_NAME})"

    @refusing()
    def refuse_moved_paths(self) -> None:
        if self._snakemake.output("plan") != str(self._work.plan):
            raise InputError(
                "a module's `prefix` or `replace_prefix` cannot move a study's files. "
                "Leave it out, and set `output`."
            )

    def made_upstream(self, wildcards: Any) -> list[str]:
        """The inputs that another rule makes. The plan itself watches all of them for changes."""
        if self._snakemake.is_main and not self._snakemake.previews:
            with refusing():  # here, because every DAG holds the plan
                hold_folder(self._work, self._settings.output)
        if self._session.stale:
            self._snakemake.force(self._work.plan)
        makers, ours = self._snakemake.makers, {self._snakemake.name("result")}
        return [path for path in map(str, self._named_inputs) if makers(path) - ours]

    def patterns(self, wildcards: Any) -> list[Path]:
        if self._session.stale or not self._work.schedule.exists():
            self._snakemake.force(self._work.schedule)
        if self._snakemake.previews and self._session.stale:
            return [self._work.result(Task("patterns", _UNKNOWN))]
        self._await("plan", waiting="design", revealed=["read", "patterns"])
        return self._needed([read_json(self._work.plan, Plan).patterns])

    def reads(self, wildcards: Any) -> list[Path]:
        if not (plan := self._session.plan()):  # as in a dry run of a new study
            return []
        return self._needed([task for task in plan.reads if task.key == wildcards.key])

    def fits(self, wildcards: Any) -> list[Path]:
        if wildcards.key != _UNKNOWN:
            return self._needed(self._schedule().of("patterns", *FITS))
        shards, draws = self._settings.shards, self._settings.inference.permutations
        likely = [Task("fit", _UNKNOWN, (str(n + 1), str(shards))) for n in range(shards)]
        likely += self._likely_scores
        likely += [Task("permute", _UNKNOWN, ("terms", "0", str(draws)))] if draws else []
        likely += [Task("regions", _UNKNOWN, REGIONS_FIT)] if self._settings.atlas else []
        return list(map(self._work.result, likely))

    def null_fit(self, wildcards: Any) -> list[Path]:
        """The shards of a term's `score`, if it has one."""
        if wildcards.key == _UNKNOWN:
            return list(map(self._work.result, self._likely_scores))
        tasks = self._schedule().of("score")
        return [self._work.result(task) for task in tasks if task.part[0] == wildcards.label]

    def maps(self, wildcards: Any) -> list[Path]:
        if wildcards.key == _UNKNOWN:
            return [self._work.result(Task("maps", _UNKNOWN))]
        return self._needed(self._schedule().of("maps"))

    def finished_design(self, wildcards: Any) -> Path:
        self._await("design", waiting="result", revealed=[*FITS, "maps", "report"])
        return self._work.schedule

    def maker(self, wildcards: Any) -> list[Path]:
        """The marker of the step that writes a result."""
        name = re.findall(f"(?:^|/)({_NAME})$", wildcards.result)[0]
        if self._is_the_users(name):
            # With an input that nothing makes, Snakemake passes over this rule.
            return [self._work.file(f"{name} is not a result")]
        step = "maps" if name.startswith(("maps/", "tables/")) else "report"
        if self._guessing:
            return [self._work.result(Task(step, _UNKNOWN))]
        try:
            self._checkpoints.design.get()
        except Unfinished:
            return []
        if not self._session.asked_for:
            self._say_cost()
        [self._session.asked_for[name]] = markers = self._needed(self._schedule().of(step))
        return markers

    def _say_cost(self) -> None:
        if self._snakemake.is_main and self._snakemake.executes and not done(self._work, "maps"):
            schedule, cores = self._schedule(), Needs(self._session).threads()
            tested = len({task.part[0] for task in schedule.of("permute")})
            # Seen even where `waldmap run` holds back what Snakemake prints.
            cost = schedule.size.forecast(tested, self._settings.inference, cores)
            print(cost, file=sys.__stderr__)

    @property
    def _likely_scores(self) -> list[Task]:
        shards = self._settings.shards if self._settings.inference.statistic == "score" else 0
        return [Task("score", _UNKNOWN, ("terms", str(n + 1), str(shards))) for n in range(shards)]

    @property
    def _guessing(self) -> bool:
        unknown = self._session.stale or not self._work.schedule.exists()
        return self._snakemake.previews and unknown

    @property
    def _named_inputs(self) -> list[Path]:
        """``images`` is among them for the case of one 4D file."""
        paths = [self._settings.subjects, self._settings.images, *self._settings.overlays]
        return [Path(path) for path in paths if not {"{", "}", "*"} & set(path)]

    def _is_the_users(self, name: str) -> bool:
        """A foreign file that a result would replace is not let pass: the steps report it."""
        if (self._work.output / name).resolve() in map(Path.resolve, self._named_inputs):
            return True
        in_the_way = name in FIXED_NAMES or re.match(r"\w+/[a-z]+-\w", name)
        reported = in_the_way and self._snakemake.executes
        return OutputFolder(self._work.output).is_foreign(name) and not reported

    def _needed(self, tasks: list[Task]) -> list[Path]:
        """Snakemake skips a missing intermediate file if the result exists, or under `--until`."""
        for task in set(tasks).intersection(due(self._work)):
            self._snakemake.force(self._work.result(task))
        return list(map(self._work.result, tasks))

    def _await(self, checkpoint: str, waiting: str, revealed: list[str]) -> None:
        """`--until` drops all jobs but those that it names and their ancestors. While those are
        still to be revealed, it must also keep the job that waits for them."""
        until, name = self._snakemake.until, self._snakemake.name
        try:
            getattr(self._checkpoints, checkpoint).get()
        except Unfinished:
            if until & set(map(name, revealed)) and not self._guessing:
                self._kept |= {name(waiting)} - until
                until.add(name(waiting))
            raise
        until -= self._kept & {name(waiting)}

    def _schedule(self) -> Schedule:
        return read_json(self._work.schedule, Schedule)
