"""Run a range of one term's permutations, and keep their maxima."""

from waldmap.analysis import stages
from waldmap.cohort.patterns.lesions import Lesions
from waldmap.inference.null_fit import NullFit
from waldmap.workflow.state.division import finished_shards
from waldmap.workflow.state.records import PermuteJob
from waldmap.workflow.state.shards import load_shards, save_shard
from waldmap.workflow.steps import Step
from waldmap.workflow.steps.fit import engine_of


def run(step: Step) -> str:
    job, (label, start, stop) = step.read(PermuteJob), step.task.part
    lesions, numbers, null = Lesions.load(step.work.patterns), range(int(start), int(stop)), None
    step.require_patterns(job.source)
    if job.content.score:
        shards = finished_shards(step.work, job.content.score)
        step.require(bool(shards))
        null = load_shards(map(step.work.result, shards), NullFit)
    patterns = lesions.bits, stages.layout_of(lesions)
    save_shard(
        step.result, stages.permute(job.content.test, *patterns, null, numbers, engine_of(step))
    )
    return f"Ran permutations {numbers.start + 1:,} to {numbers.stop:,} of {label}"
