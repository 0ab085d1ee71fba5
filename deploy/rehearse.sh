#!/usr/bin/env bash
# Rehearse the deployments on one Linux machine, with a real Slurm, SeaweedFS and PostgreSQL, by
# running tests/rehearsal. Any arguments go to pytest.
#
# It needs root, Debian's iproute2, slurm-wlm and postgresql, and SeaweedFS's `weed` on the path.
# Everything runs in namespaces of its own, which have no route out and end with this script.
set -euo pipefail

cd "$(dirname "$0")/.."
if (($$ != 1)); then
    exec unshare --net --mount --uts --pid --fork --kill-child --mount-proc deploy/rehearse.sh "$@"
fi

mount -t tmpfs tmpfs /run
hostname login
printf '127.0.0.1 localhost\n10.77.0.1 login s3\n' >/run/hosts
# As Debian has it, a node's own name stands for a loopback address.
printf '127.0.1.1 node%s\n' 1 2 >>/run/hosts
mount --bind /run/hosts /etc/hosts
mount --bind /dev/null /etc/resolv.conf

ip link set lo up
ip link add name switch type bridge
ip address add 10.77.0.1/24 dev switch
ip link set switch up
for number in 1 2; do
    node=node$number
    ip netns add "$node"
    ip link add name "to-$node" type veth peer name wire netns "$node"
    ip link set "to-$node" master switch up
    ip -n "$node" address add "10.77.0.1$number/24" dev wire
    ip -n "$node" link set wire up
    ip -n "$node" link set lo up
done

PATH=$PWD/.venv/bin:$PATH pytest tests/rehearsal "$@" &
wait $! # as process 1, this shell also collects the orphans of whatever is killed
