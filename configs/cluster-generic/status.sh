#!/usr/bin/env bash
# Tell Snakemake whether PBS job $1 is running, or ended in success or failure.
command -v qstat > /dev/null || { echo "qstat is missing." >&2; exit 1; }
# -x also finds jobs that have ended, where the server keeps a history.
job=$(qstat -f -x "$1" 2>&1) || job=$(qstat -f "$1" 2>&1)
case $job in
    *"job_state = F"*"Exit_status = 0"*) echo success ;;
    *"job_state = F"*) echo failed ;;
    # Gone without a record. Snakemake then looks for the output, which only a whole job leaves.
    *"Unknown Job"*) echo success ;;
    # Also while the server does not answer.
    *) echo running ;;
esac
