#!/usr/bin/env bash
# Run one node of a Ray cluster, until stopped or until COMMAND ends.
#
#   ray-node.sh head [COMMAND...]    the head does no simulation, so run `mse` on it
#   ray-node.sh worker
#   ray-node.sh address HOST         print the address from which this machine reaches HOST
#
# RAY_AUTH_TOKEN  the cluster's secret, the same on every node
# RAY_HEAD        for a worker, the head's host:port. COMMAND is given it too.
# RAY_PORT        for the head, the port to listen on (6379)
# NODE_IP         the address that other nodes reach this one by (for a worker, the one that faces the head)
# NODE_CPUS       for a worker, how many CPUs to offer (all, or all that Slurm gives)
set -euo pipefail

# Connecting a datagram socket chooses a route, and sends nothing.
facing() {
    python3 -c 'import socket, sys
probe = socket.socket(type=socket.SOCK_DGRAM)
probe.connect((sys.argv[1], 9))
print(probe.getsockname()[0])' "$1"
}
if [[ ${1:-} == address ]]; then
    facing "${2:?give a host}"
    exit
fi

: "${RAY_AUTH_TOKEN:?must be set, to a long random string}"
scratch=$(mktemp -d /tmp/ray-XXXXXX)
export RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled:
export GRPC_VERBOSITY=ERROR # or it remarks on each connection that closes as the head ends

stop() {
    local started
    mapfile -t started < <(jobs -p)
    kill "${started[@]}" 2>/dev/null || true
    wait
    rm -rf "$scratch"
}
trap stop EXIT
trap 'exit 143' TERM INT

wait_for_head() {
    for _ in $(seq 300); do
        if ray health-check --address "$RAY_HEAD" >/dev/null 2>&1; then return; fi
        sleep 1
    done
    echo "No Ray head answers at $RAY_HEAD" >&2
    exit 1
}

case ${1:-} in
head)
    ip=${NODE_IP:-$(hostname -i | cut -d' ' -f1)}
    export RAY_HEAD=$ip:${RAY_PORT:-6379}
    # The head asks the cloud metadata addresses where it is, unless its home holds this file.
    echo '{}' >"$scratch/ray_bootstrap_config.yaml"
    HOME=$scratch ray start --block --head --node-ip-address "$ip" --port "${RAY_PORT:-6379}" \
        --num-cpus 0 --include-dashboard false --temp-dir "$scratch" >&2 &
    if (($# > 1)); then
        wait_for_head
        until compgen -G "$scratch/session_latest/sockets/raylet" >/dev/null; do kill -0 $! && sleep 1; done
        "${@:2}" &
    fi
    ;;
worker)
    : "${RAY_HEAD:?must be set, to the host:port of the head}"
    wait_for_head
    ip=${NODE_IP:-$(facing "${RAY_HEAD%:*}")}
    # nproc obeys OpenMP's variables, which clusters often set to 1.
    cpus=${NODE_CPUS:-${SLURM_CPUS_ON_NODE:-$(env -u OMP_NUM_THREADS -u OMP_THREAD_LIMIT nproc)}}
    # In the head's folder, two nodes that share a disk would race for the names of their sockets.
    ray start --block --address "$RAY_HEAD" --temp-dir "$scratch" \
        --node-ip-address "$ip" --num-cpus "$cpus" >&2 &
    ;;
*)
    echo "Usage: $0 head [COMMAND...] | worker | address HOST" >&2
    exit 2
    ;;
esac
wait $!
