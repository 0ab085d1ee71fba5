"""slurm.sbatch on a real Slurm of two nodes, each with a network of its own."""

import os
import secrets
import subprocess
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from tests.helpers import ROOT, wait_for
from tests.orchestration.services import family, kill, started

CONFIGURATION = """
ClusterName=rehearsal
SlurmctldHost=login(10.77.0.1)
SlurmUser=root
AuthInfo=socket=/run/slurm/munge
StateSaveLocation=/run/slurm/state
SlurmdSpoolDir=/run/slurm/%n
SlurmctldPidFile=/run/slurm/controller.pid
SlurmdPidFile=/run/slurm/%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SlurmdParameters=config_overrides
NodeName=node1 NodeAddr=10.77.0.11 CPUs=2
NodeName=node2 NodeAddr=10.77.0.12 CPUs=1
PartitionName=all Nodes=ALL Default=YES State=UP
"""


@pytest.fixture(scope="module")
def slurm(daemon):
    """The variables that lead Slurm's commands to it."""
    (home := Path("/run/slurm")).mkdir()
    (home / "slurm.conf").write_text(CONFIGURATION, "utf-8")
    (key := home / "key").write_bytes(secrets.token_bytes(128))
    key.chmod(0o600)
    own = {"SLURM_CONF": str(home / "slurm.conf")}
    files = [f"--{name}-file={home / name}" for name in ("key", "pid", "seed")]
    munge = ["munged", "--foreground", "--force", f"--socket={home / 'munge'}", *files]
    daemon("munge", munge, ready=(home / "munge").exists)
    daemon("controller", ["slurmctld", "-D"], own)
    for node in ("node1", "node2"):
        words = ["nsenter", f"--net=/run/netns/{node}", "unshare", "--uts", "sh", "-c"]
        daemon(node, [*words, f"hostname {node} && exec slurmd -D -N {node}"], own)

    def idle():
        words = ["sinfo", "--noheader", "--format=%t %D"]
        return (
            subprocess.run(words, env=os.environ | own, capture_output=True).stdout == b"idle 2\n"
        )

    wait_for(idle, "both nodes", 120)
    return own


def ray_on(node):
    """Every process of the worker there, but for Slurm's own."""
    inside = subprocess.run(["ip", "netns", "pids", node], capture_output=True, check=True).stdout
    found = []
    for pid in map(int, inside.split()):
        with suppress(psutil.NoSuchProcess):
            if "ray-node.sh" in " ".join((process := psutil.Process(pid)).cmdline()):
                found += family(process)
    return found


def test_a_job_uses_every_cpu_and_outlives_a_node(slurm, seaweedfs, case):
    url, log = "s3://results/slurm", case.folder / "job.log"
    words = ["sbatch", "--wait", "--nodes=2", f"--output={log}", "deploy/slurm.sbatch"]
    with started([*words, case.file, url], slurm | {"OMP_NUM_THREADS": "1"}, cwd=ROOT) as job:
        case.wait_for_batches(3, job)
        lost = ray_on("node2")
        assert lost
        kill(lost)
        case.open()
        job.communicate(timeout=600)
    assert job.returncode == 0, log.read_text("utf-8")
    assert "GOAWAY" not in log.read_text("utf-8")
    case.assert_whole(url)
    assert ray_on("node1") == []
