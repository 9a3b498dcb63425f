"""Fit one shard of the patterns."""

import numpy as np

from waldmap.fitting import run_fit
from waldmap.workflow.paths import Work, read_json
from waldmap.workflow.shards import engine_for, save_shard


def run(work: Work, threads: int, number: str, shards: str) -> None:
    output = work.shard(number, shards)
    bits = np.load(work.bits, mmap_mode="r")
    start, stop = (len(bits) * part // int(shards) for part in (int(number) - 1, int(number)))
    estimates = run_fit(read_json(work.job("fit")), bits[start:stop], engine_for(work, threads))
    save_shard(output, estimates)
