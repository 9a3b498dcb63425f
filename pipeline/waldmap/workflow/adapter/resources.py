"""What a rule runs, and the threads, memory and time that it asks for."""

import re
import shlex
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from waldmap.analysis.cost import Size
from waldmap.workflow.adapter.session import Session
from waldmap.workflow.state.paths import OUTPUTS
from waldmap.workflow.state.request import literal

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
        early, session = step in ("read", "patterns", "design"), self.session
        known = (None if early else session.schedule()) or session.plan()
        return known.size if known else Size(1, 1, 1, 1, 1, 1)  # asked for again later
