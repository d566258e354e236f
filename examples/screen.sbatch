#!/usr/bin/env bash
#SBATCH --job-name=rpc
#SBATCH --cpus-per-task=1
#SBATCH --mem=600M
#SBATCH --time=1:00:00
# Usage: sbatch screen.sbatch DATA RESPONSE
# rpc takes its threads and memory from the job.
rpc screen "$1" --response "$2" -k 100 -o ranking.tsv --report report.json
