"""The servers of the deployments, inside the namespaces that deploy/rehearse.sh makes."""

import re
import socket
import subprocess
from contextlib import ExitStack

import pytest
import yaml

from tests.helpers import ROOT, wait_for
from tests.orchestration.gated import Gated
from tests.orchestration.services import answers, family, kill, started

COMPOSE = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text("utf-8"))["services"]
PASSWORD = "a-password-for-the-rehearsal"


@pytest.fixture(scope="session", autouse=True)
def _isolated():
    routes = subprocess.run(["ip", "route"], capture_output=True, text=True, check=True).stdout
    if socket.gethostname() != "login" or "default" in routes:
        pytest.exit("these tests start servers: run them with deploy/rehearse.sh", 2)


def environment_of(service):
    """As compose.yaml gives it, with one password for every secret."""
    given = COMPOSE[service]["environment"]
    return {name: re.sub(r"\$\{\w+:\?.*?\}", PASSWORD, value) for name, value in given.items()}


class Daemon:
    """A server that can be killed, and started again on what it left."""

    def __init__(self, stack, folder, words, environment=None, ready=None):
        self.stack, self.folder, self.log = stack, folder, folder / "log"
        self.words, self.environment, self.ready = words, environment, ready
        self.start()

    def start(self):
        with self.log.open("ab") as log:
            running = started(self.words, self.environment, cwd=self.folder, stdout=log, stderr=log)
            self.process = self.stack.enter_context(running)
        if self.ready:
            wait_for(lambda: self.process.poll() is not None or self.ready(), self.words[0], 600)
            assert self.process.poll() is None, self.log.read_text("utf-8")

    def kill(self):
        kill(family(self.process))
        self.process.wait()


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with ExitStack() as stack:
        yield lambda name, *rest, **options: Daemon(
            stack, tmp_path_factory.mktemp(name), *rest, **options
        )


@pytest.fixture(scope="module")
def seaweedfs(daemon):
    """Started by Compose's own command. This process and its children are given its keys."""
    service = COMPOSE["s3"]
    words = [word.replace("$$", "$") for word in service["entrypoint"]]

    def ready():
        return answers(service["healthcheck"]["test"][-1]) and answers("http://s3:9000/status")

    server = daemon("seaweedfs", words, environment_of("s3"), ready)
    with pytest.MonkeyPatch.context() as patch:
        for name, value in environment_of("worker").items():
            if name.startswith("AWS_"):
                patch.setenv(name, value)
        yield server


@pytest.fixture
def case(tmp_path):
    return Gated(tmp_path)
