"""The wheel, and the files in deploy/. No container engine is needed, so none is started."""

import os
import re
import subprocess
import sys
import sysconfig
from pathlib import Path

import kubernetes_validate
import yaml

from tests.helpers import ROOT

BIN, DEPLOY = Path(sys.executable).parent, ROOT / "deploy"


def succeed(*words, **options):
    result = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def test_the_wheel_runs_an_example_outside_the_checkout(tmp_path):
    succeed(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
    succeed(sys.executable, "-m", "zipfile", "-e", *tmp_path.glob("*.whl"), tmp_path / "site")
    path = os.pathsep.join([str(tmp_path / "site"), sysconfig.get_path("purelib")])
    code = (
        "import mse, orchestration as o; mse.init('custom_rule'); "
        "o.run('custom_rule/study.toml', 'out', engine='local', replicates=2); print(mse.__file__)"
    )
    printed = succeed(
        sys.executable, "-S", "-c", code, cwd=tmp_path, env=os.environ | {"PYTHONPATH": path}
    )
    assert printed.startswith(str(tmp_path))
    assert (tmp_path / "out/report.html").exists()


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
    cluster["metadata"]["namespace"] = "default"
    assert (
        _derive_autoscaling_config_from_ray_cr(cluster)["available_node_types"]["workers"][
            "max_workers"
        ]
        == 50
    )
    assert f"ray=={spec['rayVersion']}" in (ROOT / "requirements.lock").read_text()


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
