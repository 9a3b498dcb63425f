"""Fit one shard of the patterns."""

import numpy as np

from waldmap.analysis import stages
from waldmap.analysis.study import FitJob
from waldmap.base.engine import Engine
from waldmap.base.prose import counted
from waldmap.workflow.state.shards import save_shard
from waldmap.workflow.steps import Step


def run(step: Step) -> str:
    job = step.read(FitJob)
    bits, share = shard_of(step, job.source)
    save_shard(step.result, stages.fit(job.content, bits, engine_of(step)))
    return f"Fitted {counted(len(bits), 'pattern')}{share}"


def shard_of(step: Step, digest: str) -> tuple[np.ndarray, str]:
    """The task's patterns, and the words that say which they are."""
    bits, (number, shards) = np.load(step.work.bits, mmap_mode="r"), map(int, step.task.part[-2:])
    step.require_patterns(digest)
    start, stop = (len(bits) * part // shards for part in (number - 1, number))
    return bits[start:stop], "" if shards == 1 else f" (shard {number} of {shards})"


def engine_of(step: Step) -> Engine:
    return Engine(step.threads, step.plan.settings.scheduler)
