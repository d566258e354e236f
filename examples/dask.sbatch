#!/usr/bin/env bash
#SBATCH --job-name=rpc-dask
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --mem=64G
#SBATCH --time=4:00:00
#SBATCH --no-kill
# Usage: sbatch dask.sbatch DATA RESPONSE, from a folder that all nodes share.
# A Dask scheduler runs any code sent to it. INTERFACE names the cluster's private network;
# docs/recipes.md shows how to require TLS as well.
set -euo pipefail
network=(--interface "${INTERFACE:-ib0}" --no-dashboard --dashboard-address 127.0.0.1:0)
scratch=$(mktemp -d "$PWD/rpc-dask.XXXXXX")
log=dask-$SLURM_JOB_ID.log
trap 'kill $(jobs -p) 2>/dev/null; wait; rm -rf "$scratch"' EXIT

dask scheduler "${network[@]}" --port 0 --scheduler-file "$scratch/scheduler.json" \
    2>>"$log" &

# One task at a time on each worker, so that its cores share one Gram matrix through BLAS.
# With --no-kill, here and above, the job outlives a failed node, and rpc repeats that node's work.
srun --no-kill --cpus-per-task="$SLURM_CPUS_PER_TASK" dask worker "${network[@]}" --nthreads 1 \
    --no-nanny --memory-limit 0 --scheduler-file "$scratch/scheduler.json" 2>>"$log" &

# rpc divides each pass among the workers that are there when it starts.
timeout 600 python -c '
import sys, distributed
with distributed.Client(scheduler_file=sys.argv[1]) as client:
    client.wait_for_workers(int(sys.argv[2]))
' "$scratch/scheduler.json" "$SLURM_NTASKS"

rpc screen "$1" --response "$2" -k 100 -o ranking.tsv --report report.json \
    --cluster "$scratch/scheduler.json" --tmpdir "$scratch"
