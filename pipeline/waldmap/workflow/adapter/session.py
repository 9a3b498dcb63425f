"""The study that a Snakefile opens. Every cluster job does so too, so the imports stay light."""

import hashlib
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from waldmap.base.errors import ERROR_MARK, InputError, explain_os_error
from waldmap.cohort.images.sources import stamp
from waldmap.config.settings import Settings
from waldmap.results.folder import OutputFolder
from waldmap.workflow.adapter.internals import Snakemake
from waldmap.workflow.runner import DISPLAY
from waldmap.workflow.state.locks import hold_folder
from waldmap.workflow.state.paths import Work
from waldmap.workflow.state.records import Plan, Schedule
from waldmap.workflow.state.request import request_of, study_config
from waldmap.workflow.state.validity import plan_holds, stored

# How `waldmap run` learns what to report on: no handler runs if there is nothing to be done.
OPENED: ContextVar[list["Session"]] = ContextVar("opened")


@dataclass(frozen=True)
class Session:
    snakemake: Snakemake
    settings: Settings
    demo: bool
    work: Work
    stale: bool  # whether the stored plan had ceased to hold when the run began
    directory: Path = field(default_factory=Path.cwd)
    started: float = field(default_factory=time.time)
    asked_for: dict[str, Path] = field(default_factory=dict)  # results, and their steps' markers

    def plan(self) -> Plan | None:
        return _parsed(self.work.plan, Plan, repr(stamp(str(self.work.plan))))

    def schedule(self) -> Schedule | None:
        return _parsed(self.work.schedule, Schedule, repr(stamp(str(self.work.schedule))))


@lru_cache(maxsize=8)
def _parsed(path: Path, kind: type, version: str) -> Any:
    """A large cohort's plan takes long to parse, and every job asks several times."""
    return stored(path, kind)


@contextmanager
def refusing() -> Iterator[None]:
    """Stop with the message alone: Snakemake would dress an exception as the Snakefile's fault."""
    try:
        yield
    except InputError as error:
        raise SystemExit(f"{ERROR_MARK}{error}") from None
    except OSError as error:
        raise SystemExit(f"{ERROR_MARK}{explain_os_error(error)}") from None


@refusing()
def open_session(config: Mapping[str, object], snakemake: Snakemake) -> Session:
    if snakemake.in_module and not config:
        raise InputError("the module has no `config`. Give it the study's settings.")
    source = "config" if snakemake.in_module else "--config"
    settings, demo = study_config(config, snakemake.config_files, source)
    output = Path(settings.output)
    if earlier := snakemake.notes.get(output.resolve()):
        if earlier.settings != settings:
            raise InputError(f"`output`: two studies share {settings.output}. Give each its own.")
        return earlier
    if problems := OutputFolder(output).obstacles(os.F_OK):
        raise InputError(*problems)
    work = Work(_wildcard_free(output))
    # A new folder is locked once the DAG is built, so that --lint and the like do not make one.
    if snakemake.is_main and work.file("").is_dir() and not snakemake.dry_run:
        hold_folder(work, settings.output)
    if snakemake.is_main and not snakemake.in_module:
        os.environ.setdefault(DISPLAY, "plain")
    stale = snakemake.is_main and not plan_holds(work, request_of(settings))
    session = snakemake.notes[output.resolve()] = Session(snakemake, settings, demo, work, stale)
    OPENED.get([]).append(session)
    return session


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
