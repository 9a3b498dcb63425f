"""Make the demo's cohort."""

from waldmap.workflow.demo import simulate_cohort
from waldmap.workflow.paths import Work


def run(work: Work, threads: int) -> str:
    simulate_cohort(work.output / "simulated")
    return "Simulated the cohort"
