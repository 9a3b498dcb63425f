# Needs the `slurm` extra. Use: waldmap run study.yaml --profile configs/slurm
# The rules ask for memory and time by the cohort's size, and for more on each retry.
executor: slurm
jobs: 50
latency-wait: 60
retries: 1
rerun-incomplete: true
# Where the site has no accounting database (sacct):
# slurm-status-command: squeue
# Where the site's defaults will not do:
# default-resources:
#   slurm_account: my-project
#   slurm_partition: short
# set-resources:
#   permute:
#     runtime: "2h"
