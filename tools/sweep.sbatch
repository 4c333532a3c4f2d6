#!/usr/bin/env bash
# One shard of a sweep for each task of a Slurm job array. Afterwards, join them:
#
#   sbatch --array=1-8 tools/sweep.sbatch out three-hops --vary 'link.*.snr_db=0:10' --seeds 20
#   hoplab report out/shard-* --out out
#
# The array may have a step. Submit it again, or only some of its tasks, to finish shards that were
# cut off. HOPLAB names the program.
#SBATCH --job-name=hoplab-sweep
#SBATCH --output=hoplab-sweep-%A-%a.log
set -euo pipefail

fail() {
    echo "error: $*" >&2
    exit 2
}

out=${1:?"give a folder, and then the arguments of hoplab sweep"}
shift
task=${SLURM_ARRAY_TASK_ID:?"submit this with sbatch --array=1-N"}
first=$SLURM_ARRAY_TASK_MIN last=$SLURM_ARRAY_TASK_MAX shards=$SLURM_ARRAY_TASK_COUNT

# The first submission decides which task has which shard, since a later one may have only some.
if [[ ! -e $out/array ]]; then
    step=$((shards > 1 ? (last - first) / (shards - 1) : 1))
    ((first + step * (shards - 1) == last)) || fail "the tasks must be evenly spaced, as in --array=1-8 or 0-30:10"
    mkdir -p -- "$out"
    echo "$first $step $shards" >"$out/array.$task"
    mv -n -- "$out/array.$task" "$out/array" || true
    rm -f -- "$out/array.$task"
fi
read -r first step shards <"$out/array"
shard=$(((task - first) / step + 1))
if ((task < first || (task - first) % step != 0 || shard > shards)); then
    fail "task $task is not among those of $out, which are $first-$((first + step * (shards - 1))):$step"
fi
exec "${HOPLAB:-hoplab}" sweep "$@" --shard "$shard/$shards" --out "$out/shard-$shard" \
    --jobs "${SLURM_CPUS_ON_NODE:-1}"
