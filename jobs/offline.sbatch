#!/usr/bin/env bash
# The cell library alone. Submitted again, it goes on from the temperatures that it has stored.
#     sbatch jobs/offline.sbatch CASE DIR [hpchoms options]
#SBATCH --job-name=hpchoms-offline
#SBATCH --ntasks=16
#SBATCH --time=01:00:00
set -euo pipefail
read -ra launcher <<<"${HPCHOMS_LAUNCHER:-srun --mpi=pmix --kill-on-bad-exit}"

"${launcher[@]}" hpchoms offline "${1:?the case file}" -o "${2:?the result folder}" "${@:3}"
