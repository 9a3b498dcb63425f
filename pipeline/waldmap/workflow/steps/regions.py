"""Fit the model for each region of the atlas, or run a range of one term's permutations of it."""

from waldmap.analysis import stages
from waldmap.analysis.regions import region_patterns
from waldmap.analysis.study import PermutationJob
from waldmap.base.engine import Engine
from waldmap.base.prose import counted
from waldmap.cohort.patterns.lesions import Lesions
from waldmap.workflow.state.jobs import regions_digest
from waldmap.workflow.state.records import REGIONS_FIT, RegionsFitJob
from waldmap.workflow.state.shards import save_shard
from waldmap.workflow.steps import Step


def run(step: Step) -> str:
    job = step.read(RegionsFitJob) if step.task.part == REGIONS_FIT else step.read(PermutationJob)
    lesions, engine = Lesions.load(step.work.patterns), Engine(step.threads)
    step.require(regions_digest(lesions) == job.source)
    bits, content = region_patterns(lesions), job.content
    if isinstance(content, RegionsFitJob):
        nulls = {label: stages.score(test, bits, engine) for label, test in content.scores.items()}
        save_shard(step.result, stages.fit(content.fit, bits, engine), nulls)
        return f"Fitted {counted(len(bits), 'region')}"
    # So few null fits cost less than waiting for the job that has them.
    label, start, stop = step.task.part
    numbers = range(int(start), int(stop))
    save_shard(step.result, stages.permute(content, bits, None, None, numbers, engine))
    return f"Ran permutations {numbers.start + 1:,} to {numbers.stop:,} of {label} in the regions"
