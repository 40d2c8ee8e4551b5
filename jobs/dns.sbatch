#!/usr/bin/env bash
# A DNS longer than the queue allows: it stops before each time limit and queues itself again.
#     sbatch jobs/dns.sbatch CASE DIR [hpchoms options]
# The warning (600 s) must leave time for one step and one checkpoint.
#SBATCH --job-name=hpchoms-dns
#SBATCH --ntasks=256
#SBATCH --time=12:00:00
#SBATCH --signal=B:USR1@600
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
read -ra launcher <<<"${HPCHOMS_LAUNCHER:-srun --mpi=pmix --kill-on-bad-exit}"

# In the background, since bash runs no trap while it waits for a command in the foreground.
"${launcher[@]}" hpchoms dns "${1:?the case file}" -o "${2:?the result folder}" --restart "${@:3}" &
solver=$!
warned=false
trap 'warned=true; echo "The time limit is near: asking for a checkpoint."; kill -USR1 "$solver" || true' USR1

# The signal cuts the first wait short; bash keeps the status for the last.
while kill -0 "$solver" 2>/dev/null; do
    wait "$solver" || true
done
status=0
wait "$solver" || status=$?

# scancel leads to status 3 as well, and that job must stay cancelled.
# srun kills the ranks that are slower to leave than the first, and may report their signal in place of it.
if ((status == 3 || status == 137 || status == 143)) && "$warned"; then
    echo "Queuing job $SLURM_JOB_ID again."
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
