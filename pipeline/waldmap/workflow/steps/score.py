"""Fit one term's null model to one shard of the patterns, and find the data's s*."""

from waldmap.analysis import stages
from waldmap.analysis.study import ScoreJob
from waldmap.base.prose import counted
from waldmap.workflow.state.shards import save_shard
from waldmap.workflow.steps import Step
from waldmap.workflow.steps.fit import engine_of, shard_of


def run(step: Step) -> str:
    job = step.read(ScoreJob)
    bits, share = shard_of(step, job.source)
    save_shard(step.result, stages.score(job.content, bits, engine_of(step)))
    label = step.task.part[0]
    return f"Fitted the null model of {label} to {counted(len(bits), 'pattern')}{share}"
