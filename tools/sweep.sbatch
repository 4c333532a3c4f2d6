#!/usr/bin/env bash
# One shard of a sweep for each task of a Slurm job array. Afterwards, join them:
#
#   sbatch --array=1-8 tools/sweep.sbatch out three-hops --vary 'link.*.snr_db=0:10' --seeds 20
#   hoplab report out/shard-* --out out
#
# Submit the same again to finish shards that were cut off. HOPLAB names the program.
#SBATCH --job-name=hoplab-sweep
#SBATCH --output=hoplab-sweep-%A-%a.log
set -euo pipefail

out=${1:?"give a folder, and then the arguments of hoplab sweep"}
shift
shards=${SLURM_ARRAY_TASK_COUNT:?"submit this with sbatch --array=1-N"}
shard=$((SLURM_ARRAY_TASK_ID - SLURM_ARRAY_TASK_MIN + 1))
exec "${HOPLAB:-hoplab}" sweep "$@" --shard "$shard/$shards" --out "$out/shard-$shard" \
    --jobs "${SLURM_CPUS_ON_NODE:-1}"
