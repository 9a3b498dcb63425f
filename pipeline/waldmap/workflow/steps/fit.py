"""Fit one shard of the patterns."""

import numpy as np

from waldmap.analysis import stages
from waldmap.analysis.study import FitJob
from waldmap.base.prose import counted
from waldmap.workflow.jobs import OnPatterns
from waldmap.workflow.paths import Work
from waldmap.workflow.shards import check_patterns, engine_for, save_shard


def run(work: Work, threads: int, key: str, number: str, shards: str) -> str:
    given = work.read_job("fit", key, OnPatterns[FitJob])
    bits = np.load(work.bits, mmap_mode="r")
    check_patterns(work, given.digest)
    start, stop = (len(bits) * part // int(shards) for part in (int(number) - 1, int(number)))
    estimates = stages.fit(given.job, bits[start:stop], engine_for(work, threads))
    save_shard(work.shard(number, shards, key), estimates)
    share = "" if shards == "1" else f" (shard {number} of {shards})"
    return f"Fitted {counted(stop - start, 'pattern')}{share}"
