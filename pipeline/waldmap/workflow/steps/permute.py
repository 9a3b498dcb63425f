"""Refit under a range of one term's permutations, and keep their maxima."""

from waldmap.cohort.store import Lesions
from waldmap.fitting import run_permutations
from waldmap.workflow.paths import Work, read_json
from waldmap.workflow.shards import engine_for, save_shard


def run(work: Work, threads: int, label: str, start: str, stop: str) -> None:
    name = f"permute-{label}"
    key, job = work.key(name), read_json(work.job(name))
    numbers = range(int(start), int(stop))
    maxima = run_permutations(job, Lesions.load(work.patterns), numbers, engine_for(work, threads))
    save_shard(work.permutations(label, start, stop, key), maxima)
