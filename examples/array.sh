#!/usr/bin/env bash
# One job makes the Gram file; then an array screens a response in each task.
# Usage: array.sh DATA RESPONSES.txt [sbatch options for the array]
set -euo pipefail
export DATA=$1 RESPONSES=$2
limits=(--cpus-per-task=1 --mem=600M --time=1:00:00)

gram=$(sbatch --parsable "${limits[@]}" --wrap 'rpc gram "$DATA" -o data.gram')
sbatch "${limits[@]}" --dependency="afterok:${gram%%;*}" --array="1-$(grep -c . "$RESPONSES")" \
    "${@:3}" <<'TASK'
#!/usr/bin/env bash
response=$(grep . "$RESPONSES" | sed -n "${SLURM_ARRAY_TASK_ID}p")
rpc screen "$DATA" --gram data.gram -r "$response" -k 100 -o "ranking-$SLURM_ARRAY_TASK_ID.tsv"
TASK
