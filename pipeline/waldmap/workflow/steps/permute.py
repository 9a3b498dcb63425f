"""Refit under a range of one term's permutations, and keep their maxima."""

from waldmap.analysis import stages
from waldmap.analysis.study import PermutationJob
from waldmap.cohort.patterns.lesions import Lesions
from waldmap.workflow.jobs import OnPatterns
from waldmap.workflow.paths import Work
from waldmap.workflow.shards import check_patterns, engine_for, save_shard


def run(work: Work, threads: int, key: str, label: str, start: str, stop: str) -> str:
    given = work.read_job(f"permute-{label}", key, OnPatterns[PermutationJob])
    lesions, numbers = Lesions.load(work.patterns), range(int(start), int(stop))
    check_patterns(work, given.digest)
    maxima = stages.permute(given.job, lesions, numbers, engine_for(work, threads))
    save_shard(work.permutations(label, start, stop, key), maxima)
    return f"Ran permutations {numbers.start + 1:,} to {numbers.stop:,} of {label}"
