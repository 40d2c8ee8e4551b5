#!/usr/bin/env bash
# The macro solve and the micro field, with the library that DIR holds. Submitted again, it goes on from its checkpoint.
#     sbatch jobs/online.sbatch CASE DIR [hpchoms options]
#SBATCH --job-name=hpchoms-online
#SBATCH --ntasks=16
#SBATCH --time=04:00:00
set -euo pipefail
read -ra launcher <<<"${HPCHOMS_LAUNCHER:-srun --mpi=pmix --kill-on-bad-exit}"

"${launcher[@]}" hpchoms run "${1:?the case file}" -o "${2:?the result folder}" --restart "${@:3}"
