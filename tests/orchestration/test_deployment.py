"""The files in deploy/. No container engine is needed, so none is started."""

import os
import re
import subprocess
import sys

import kubernetes_validate
import pytest
import yaml

from tests.helpers import BIN, ROOT

pytestmark = pytest.mark.slow

DEPLOY = ROOT / "deploy"
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="the scripts are for Linux")


def succeed(*words, **options):
    result = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def test_compose_is_valid_with_no_default_secret_and_no_outside_port():
    succeed(
        BIN / "check-jsonschema", "--builtin-schema", "vendor.compose-spec", DEPLOY / "compose.yaml"
    )
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    secrets = [
        value
        for each in services.values()
        for name, value in each["environment"].items()
        if re.search("PASSWORD|TOKEN|SECRET|AUTH|CONNECTION", name)
    ]
    assert len(secrets) >= 8
    assert all(re.search(r"\$\{\w+:\?", value) for value in secrets)
    assert {port.split(":")[0] for each in services.values() for port in each.get("ports", [])} == {
        "127.0.0.1"
    }
    assert sum("build" in each for each in services.values()) == 1
    assert "-master.telemetry=false" in services["s3"]["entrypoint"][-1]


def test_the_kuberay_manifest_has_valid_pods_and_suits_rays_autoscaler():
    from ray.autoscaler._private.kuberay.autoscaling_config import (
        _derive_autoscaling_config_from_ray_cr,
    )

    cluster = yaml.safe_load((DEPLOY / "kuberay.yaml").read_text())
    spec = cluster["spec"]
    for group in (spec["headGroupSpec"], *spec["workerGroupSpecs"]):
        pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "node"}} | group["template"]
        kubernetes_validate.validate(pod, "1.32", strict=True)
        assert pod["spec"]["securityContext"]["runAsNonRoot"]
        named = {each["name"]: each for each in pod["spec"]["containers"][0]["env"]}
        assert named["RAY_AUTH_TOKEN"]["valueFrom"]["secretKeyRef"]["key"] == "RAY_AUTH_TOKEN"
    cluster["metadata"]["namespace"] = "default"
    assert (
        _derive_autoscaling_config_from_ray_cr(cluster)["available_node_types"]["workers"][
            "max_workers"
        ]
        == 50
    )
    assert f"ray=={spec['rayVersion']}" in (ROOT / "requirements.lock").read_text()


@on_linux
def test_the_scripts_are_sound_and_the_image_is_not_root():
    succeed(BIN / "shellcheck", *DEPLOY.glob("*.sh"), DEPLOY / "slurm.sbatch")
    text = (DEPLOY / "Dockerfile").read_text()
    assert re.findall(r"^USER (.*)", text, re.MULTILINE) == ["1000"]
    assert all(
        (ROOT / source).exists()
        for line in re.findall(r"^COPY (.*)", text, re.MULTILINE)
        for source in line.split()[:-1]
    )
    refused = subprocess.run([DEPLOY / "ray-node.sh", "head"], capture_output=True, text=True)
    assert "RAY_AUTH_TOKEN" in refused.stderr


@on_linux
def test_a_worker_offers_every_cpu_whatever_openmp_is_told(tmp_path):
    (ray := tmp_path / "ray").write_text('#!/bin/sh\necho "$@"\n')
    ray.chmod(0o755)
    environment = {
        "PATH": f"{tmp_path}:{BIN}:{os.environ['PATH']}",
        "RAY_AUTH_TOKEN": "secret",
        "RAY_HEAD": "127.0.0.1:6379",
        "OMP_NUM_THREADS": "1",
    }
    for slurm, cpus in (({}, len(os.sched_getaffinity(0))), ({"SLURM_CPUS_ON_NODE": "48"}, 48)):
        words = [DEPLOY / "ray-node.sh", "worker"]
        result = subprocess.run(words, env=environment | slurm, capture_output=True, text=True)
        assert result.stderr.endswith(f"--node-ip-address 127.0.0.1 --num-cpus {cpus}\n")


@on_linux
def test_slurm_refuses_a_loopback_address_for_several_nodes():
    environment = os.environ | {"NODE_IP": "127.0.1.1", "SLURM_JOB_NUM_NODES": "2"}
    words = [DEPLOY / "slurm.sbatch", "study.toml", "out"]
    result = subprocess.run(words, env=environment, capture_output=True, text=True)
    assert result.returncode == 2
    assert "cannot reach this one at 127.0.1.1" in result.stderr


def test_the_workflow_is_valid_and_covers_three_systems():
    workflow = ROOT / ".github/workflows/tests.yml"
    succeed(BIN / "check-jsonschema", "--builtin-schema", "vendor.github-workflows", workflow)
    systems = yaml.safe_load(workflow.read_text())["jobs"]["tests"]["strategy"]["matrix"]["system"]
    assert {each.partition("-")[0] for each in systems} == {"ubuntu", "macos", "windows"}
