#!/usr/bin/env bash
# Task N of the array runs the case with the N-th value of KEY into DIR/N, from the library in DIR/library.
#     sbatch --array=0-2 jobs/sweep.sbatch CASE DIR KEY VALUE VALUE VALUE
#SBATCH --job-name=hpchoms-sweep
#SBATCH --ntasks=4
#SBATCH --time=01:00:00
set -euo pipefail
read -ra launcher <<<"${HPCHOMS_LAUNCHER:-srun --mpi=pmix --kill-on-bad-exit}"

values=("${@:4}")
task=${SLURM_ARRAY_TASK_ID:?submit this with --array}
# Absolute, since a path in a case is relative to the case file.
library=$(realpath "${2:?the folder of the sweep}/library/library.h5")
"${launcher[@]}" hpchoms run "$1" -o "$2/$task" --restart \
    --set "offline.library=$library" --set "${3:?the key}=${values[task]}"
