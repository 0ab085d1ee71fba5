#!/usr/bin/env bash
# Rehearse a cluster on one Linux machine: a head and a worker in network namespaces of their own,
# started by slurm.sbatch and ray-node.sh, writing to an S3 server. The results must equal those of
# the local engine, bit for bit. It needs root, iproute2 and `make install`.
set -euo pipefail

cd "$(dirname "$0")/.."
export PATH=$PWD/.venv/bin:$PATH
work=$(mktemp -d)
head=mse-head-$$ worker=mse-worker-$$

tidy() {
    for space in "$head" "$worker"; do
        ip netns pids "$space" | xargs -r kill -9
        ip netns delete "$space"
    done
    rm -rf "$work"
}
ip netns add "$head"
ip netns add "$worker"
trap tidy EXIT
ip -n "$head" link add wire type veth peer name wire netns "$worker"
number=0
for space in "$head" "$worker"; do
    ip -n "$space" address add "10.77.0.$((++number))/24" dev wire
    ip -n "$space" link set wire up
    ip -n "$space" link set lo up
done

# Slurm's launcher, played by a script that starts its command on the other host.
cat >"$work/srun" <<END
#!/bin/sh
shift 2
exec ip netns exec $worker env NODE_IP=10.77.0.2 NODE_CPUS=2 "\$@"
END
chmod +x "$work/srun"

export AWS_ACCESS_KEY_ID=rehearsal AWS_SECRET_ACCESS_KEY=rehearsal AWS_ENDPOINT_URL=http://10.77.0.1:9000
on_head=(ip netns exec "$head" env "PATH=$work:$PATH")
"${on_head[@]}" moto_server --host 10.77.0.1 --port 9000 >/dev/null 2>&1 &
disown
"${on_head[@]}" curl -sf --retry 30 --retry-connrefused --retry-delay 1 -o /dev/null -X PUT "$AWS_ENDPOINT_URL/results"

mse init custom_rule "$work/study" >/dev/null
"${on_head[@]}" NODE_IP=10.77.0.1 SLURM_JOB_ID=1 SLURM_CPUS_ON_NODE=2 \
    deploy/slurm.sbatch "$work/study/study.toml" s3://results/run
mse run "$work/study/study.toml" --out "$work/local" --engine local >/dev/null

"${on_head[@]}" mse status s3://results/run --verify
"${on_head[@]}" python - "$work/local" <<'END'
import sys
from mse.results.store import Store

remote, local = Store("s3://results/run"), Store(sys.argv[1])
assert all(remote.read(cell, ["checksum"]) == local.read(cell, ["checksum"]) for cell in local.cells())
print("The cluster's results equal the local engine's.")
END
