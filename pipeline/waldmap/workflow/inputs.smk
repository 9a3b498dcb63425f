"""Inputs that are known only once a checkpoint has run."""


def job(name):
    def after_plan(wildcards):
        checkpoints.plan.get()
        return WORK.job(name.format(**wildcards))

    return after_plan


def done(step):
    """Snakemake never revisits a job that it first meets between two checkpoints. So the later
    jobs enter the DAG through this, which waits for both."""

    def after_both(wildcards):
        checkpoints.plan.get()
        checkpoints.patterns.get(key=WORK.key("patterns"))
        return WORK.marker(step)

    return after_both


def fits(wildcards):
    done("patterns")(wildcards)
    RUN.forecast(logger.info)
    return [*WORK.shards(RUN.settings.shards), *RUN.permutation_files()]
