# For any scheduler with a submit command; this one is PBS's. Needs the `cluster-generic` extra.
# Use: waldmap run study.yaml --profile configs/cluster-generic
executor: cluster-generic
cluster-generic-submit-cmd: >-
  qsub -V -N waldmap-{rule}
  -l select=1:ncpus={threads}:mem={resources.mem_mb}mb
  -l walltime=00:{resources.runtime}:00
# Without this, a job that the scheduler kills would be waited for without end.
cluster-generic-status-cmd: status.sh
cluster-generic-cancel-cmd: qdel
jobs: 50
latency-wait: 60
retries: 1
rerun-incomplete: true
