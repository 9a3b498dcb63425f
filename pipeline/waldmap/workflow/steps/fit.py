"""Fit one shard of the patterns."""

import numpy as np

from waldmap.analysis import stages
from waldmap.analysis.study import FitJob
from waldmap.base.files import read_json
from waldmap.workflow.paths import Work
from waldmap.workflow.shards import engine_for, save_shard


def run(work: Work, threads: int, number: str, shards: str) -> None:
    output = work.shard(number, shards)
    bits = np.load(work.bits, mmap_mode="r")
    start, stop = (len(bits) * part // int(shards) for part in (int(number) - 1, int(number)))
    job = read_json(work.job("fit"), FitJob)
    save_shard(output, stages.fit(job, bits[start:stop], engine_for(work, threads)))
