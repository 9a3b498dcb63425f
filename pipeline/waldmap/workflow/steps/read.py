"""Read a share of the images ahead of `patterns`, which reports whatever is wrong with them."""

from waldmap.base.prose import counted
from waldmap.cohort.images.binary import Rule
from waldmap.cohort.images.kept import Kept
from waldmap.cohort.images.scan import read_ahead
from waldmap.workflow.state.records import ReadJob
from waldmap.workflow.steps import Step


def run(step: Step) -> str:
    job, (number, shards) = step.read(ReadJob).content, map(int, step.task.part)
    start, stop = (len(job.paths) * part // shards for part in (number - 1, number))
    kept = Kept(Rule(job.threshold, job.lesion_labels), job.paths[start:stop])
    read_ahead(kept, step.threads)
    kept.save(step.result)
    return f"Read {counted(stop - start, 'image')} (shard {number} of {shards})"
