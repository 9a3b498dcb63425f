"""Mends for the Snakemake releases that pip settles on beside the newest nilearn."""

from typing import Any

import snakemake


def keep_to_the_given_cores() -> None:
    """Before 9.17, a job that ran alone frees cores it never took, so later ones overbook them."""
    if tuple(map(int, snakemake.__version__.split(".")[:2])) >= (9, 17):
        return
    from snakemake.scheduling.job_scheduler import JobScheduler

    free = JobScheduler._free_resources

    def free_at_most_all(scheduler: Any, job: Any) -> None:
        free(scheduler, job)
        for name, total in scheduler.global_resources.items():
            scheduler.resources[name] = min(scheduler.resources[name], total)

    JobScheduler._free_resources = free_at_most_all
