"""What a rule runs, and the threads, memory and time that it asks for."""

import re
import shlex
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from msgspec import Struct

from waldmap.analysis.cost import Size
from waldmap.cohort.images.sources import stamp
from waldmap.workflow.adapter.session import Session
from waldmap.workflow.state.paths import OUTPUTS
from waldmap.workflow.state.request import literal
from waldmap.workflow.state.validity import stored

_CLUSTER_THREADS = 8


def command(step: str, request: str = "") -> str:
    """`params` would have Snakemake import pandas, only to store them."""
    # Snakemake reruns a job whose command changes, so python3.11 and python get one spelling.
    plain = Path(sys.executable).with_name("python")
    python = plain if plain.exists() and plain.samefile(sys.executable) else sys.executable
    # -P keeps the user's own files off the import path.
    start = literal(shlex.join([str(python), "-P", "-m", "waldmap.workflow", step]))
    wildcards = [f"{{wildcards.{name}}}" for name in re.findall(r"{(\w+)}", OUTPUTS.get(step, ""))]
    arguments = [literal(shlex.quote(request))] if request else wildcards
    return " ".join([start, "{threads} {log:q}", *arguments])


@dataclass(frozen=True)
class Needs:
    session: Session

    def threads(self, wildcards: Any = None) -> int:
        return self.session.snakemake.local_cores or _CLUSTER_THREADS

    def shared_threads(self, wildcards: Any) -> int:
        """Small images are read faster by jobs side by side than by one job's threads."""
        return max(self.threads() // int(wildcards.shards), 1)

    def mem_mb(self, step: str) -> Callable[..., int]:
        shards = self.session.settings.shards
        return lambda _, threads, attempt: attempt * self._size(step).mem_mb(step, threads, shards)

    def runtime(self, step: str) -> Callable[..., int]:
        settings, inference = self.session.settings, self.session.settings.inference
        # Ruling out separation and finding likelihood roots cost many fits.
        fits = (100 if settings.estimator == "ml" else 1 + inference.bootstrap) / settings.shards

        def request(wildcards: Any, threads: int, attempt: int) -> int:
            passes = 1 / settings.shards if step == "score" else fits
            if step in ("permute", "regions"):
                passes = max(int(wildcards.stop) - int(wildcards.start), 1)
            return attempt * self._size(step).minutes(step, threads, passes)

        return request

    def _size(self, step: str) -> Size:
        work = self.session.work
        exact = None if step in ("read", "patterns", "design") else _size_in(work.schedule)
        return exact or _size_in(work.plan) or Size(1, 1, 1, 1, 1, 1)  # asked for again later


class _Sized(Struct):
    size: Size


def _size_in(path: Path) -> Size | None:
    return _size_at(path, repr(stamp(str(path))))


@lru_cache(maxsize=8)
def _size_at(path: Path, version: str) -> Size | None:
    """A large cohort's plan takes long to parse, and every job asks several times."""
    record = stored(path, _Sized)
    return record.size if record else None
