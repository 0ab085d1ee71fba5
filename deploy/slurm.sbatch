#!/usr/bin/env bash
#SBATCH --job-name=bayes-mse
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --exclusive
#SBATCH --no-kill
#SBATCH --time=12:00:00
#
# From the top of the checkout, with `mse` and `ray` on the path of every node:
#
#   sbatch deploy/slurm.sbatch study.toml /shared/results [OPTION...]
#
# The options go to `mse run`. If the job runs out of time, submit it again: it does only what is
# missing.
set -euo pipefail

study=${1:?give a study} out=${2:?give a place for the results}
node=${RAY_NODE:-$PWD/deploy/ray-node.sh}

# The head runs here, at the address from which this node reaches the last.
address=${NODE_IP:-}
if [[ -z $address ]]; then
    last=$(scontrol show hostnames "$SLURM_JOB_NODELIST" | tail -n 1)
    address=$("$node" address "$(sinfo --noheader --Node --nodes "$last" --format %o | tail -n 1)")
fi
if [[ $address == 127.* ]] && ((SLURM_JOB_NUM_NODES > 1)); then
    echo "The other nodes cannot reach this one at $address. Set NODE_IP to an address they can." >&2
    exit 2
fi

RAY_AUTH_TOKEN=$(python3 -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_PORT=$((20000 + SLURM_JOB_ID % 10000))
export RAY_HEAD=$address:$RAY_PORT
export RAY_GRACEFUL_SHUTDOWN_DRAIN_TIMEOUT_S=0 # the head ends first, so workers cannot take leave of it

# One worker a node, with all of its CPUs. The loss of one does not end the others.
env -u NODE_IP srun --whole --cpu-bind=none --no-kill --kill-on-bad-exit=0 --wait=0 "$node" worker &
workers=$!
trap 'kill "$workers" 2>/dev/null || true; wait' EXIT
NODE_IP=$address "$node" head mse run "$study" --out "$out" --address "$RAY_HEAD" "${@:3}"
