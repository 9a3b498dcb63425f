"""Refit under a range of one term's permutations, and keep their maxima."""

from waldmap.analysis import stages
from waldmap.analysis.study import PermutationJob
from waldmap.base.files import read_json
from waldmap.cohort.patterns.lesions import Lesions
from waldmap.workflow.paths import Work
from waldmap.workflow.shards import engine_for, save_shard


def run(work: Work, threads: int, label: str, start: str, stop: str) -> None:
    name = f"permute-{label}"
    key, job = work.key(name), read_json(work.job(name), PermutationJob)
    numbers = range(int(start), int(stop))
    maxima = stages.permute(job, Lesions.load(work.patterns), numbers, engine_for(work, threads))
    save_shard(work.permutations(label, start, stop, key), maxima)
