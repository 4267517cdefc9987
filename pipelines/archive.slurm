#!/bin/bash
# Searches an archive on a Dask cluster that lives inside one SLURM job:
#   sbatch pipelines/archive.slurm /archive results/ --config pipelines/archive.toml
# If the time runs out, submit it again: it goes on where it stopped.
#
# It needs `pip install 'streaks[cluster]'` on the PATH, and the same paths on every node.
# Dask runs code for anyone who can reach it: set SCHEDULER_HOST to an address on a trusted network.
#
#SBATCH --job-name=streaks
#SBATCH --ntasks=64
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=4G
#SBATCH --time=12:00:00
#SBATCH --signal=B:TERM@600
set -euo pipefail

frames=${1:?usage: sbatch archive.slurm FRAMES OUT [options of streaks detect]}
out=${2:?usage: sbatch archive.slurm FRAMES OUT [options of streaks detect]}
shift 2

contact=$(mktemp -d)
# The scheduler goes last: a worker that finds it gone may never finish closing.
clean_up() {
    for process in ${run:-} ${workers:-} ${scheduler:-}; do
        kill "$process" 2>/dev/null || true
        wait "$process" 2>/dev/null || true
    done
    rm -r "$contact"
}
trap clean_up EXIT
no_dashboard=(--no-dashboard --dashboard-address 127.0.0.1:0)

dask scheduler --host "${SCHEDULER_HOST:-$(hostname)}" --port 0 "${no_dashboard[@]}" \
    --scheduler-file "$contact/scheduler.json" &
scheduler=$!
until address=$(grep -so 'tcp://[^"]*' "$contact/scheduler.json"); do
    kill -0 "$scheduler"
    sleep 0.2
done

# One Dask worker for each task of the job.
srun dask worker "$address" --nthreads 1 --no-nanny --memory-limit 0 "${no_dashboard[@]}" &
workers=$!

streaks detect "$frames" --out "$out" --scheduler "$address" "$@" &
run=$!

# Ten minutes before the time limit, or when no worker is left, let the run write its tables.
in_time=true
trap in_time=false TERM
while $in_time && kill -0 "$run" 2>/dev/null && kill -0 "$workers" 2>/dev/null; do
    sleep 1
done
kill -TERM "$run" 2>/dev/null || true
wait "$run"
