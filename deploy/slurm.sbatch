#!/usr/bin/env bash
#SBATCH --job-name=bayes-mse
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --exclusive
#SBATCH --time=12:00:00
#
# From the top of the checkout, with `mse` and `ray` on the path of every node:
#
#   sbatch deploy/slurm.sbatch study.toml /shared/results
#
# If the job runs out of time, submit it again: it does only what is missing.
set -euo pipefail

node=${RAY_NODE:-$PWD/deploy/ray-node.sh}
RAY_AUTH_TOKEN=$(python3 -c 'import secrets; print(secrets.token_hex(32))')
address=${NODE_IP:-$(hostname -i | cut -d' ' -f1)}
export RAY_AUTH_TOKEN RAY_PORT=$((20000 + SLURM_JOB_ID % 10000))
export RAY_HEAD=$address:$RAY_PORT
export RAY_GRACEFUL_SHUTDOWN_DRAIN_TIMEOUT_S=0 # the head ends first, so workers cannot take leave of it

env -u NODE_IP srun --cpus-per-task "$SLURM_CPUS_ON_NODE" "$node" worker &
workers=$!
trap 'kill "$workers"; wait' EXIT
NODE_IP=$address "$node" head mse run "${1:?give a study}" --out "${2:?give a place for the results}" --address "$RAY_HEAD"
