"""Inputs that are known only once a checkpoint has run."""


def job(name):
    def after_plan(wildcards):
        checkpoints.plan.get()
        return WORK.job(name.format(**wildcards))

    return after_plan


def pattern_digest(wildcards):
    checkpoints.patterns.get()
    return WORK.digest


def fits(wildcards):
    checkpoints.plan.get()
    checkpoints.patterns.get()
    RUN.forecast(logger.info)
    return [*WORK.shards(RUN.config["shards"]), *RUN.permutation_files()]
