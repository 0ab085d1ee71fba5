"""A study that can be caught half done, and a client with which to ask Prefect about it."""

import httpx

from mse.results.store import Store
from tests.helpers import RAMP, run, study, wait_for, write

#: It holds back replicates from 20 on while a file exists, and leaves a mark for each batch held.
RULE = """
import pathlib, time
def rule(situation, gate):
    if situation.replicates[0] == 40 and situation.year == 2016:
        print("said by the rule")
    while situation.replicates[0] >= 20 and pathlib.Path(gate).exists():
        pathlib.Path(f"{gate}-{situation.replicates[0]}").touch()
        time.sleep(0.05)
    return 0.1 * situation.data.catch[:, -1] + 50
"""


class Gated:
    """The study's file, and its results when nothing goes wrong. Its gate starts shut."""

    def __init__(self, folder):
        self.folder, self.gate, self.undisturbed = folder, folder / "gate", folder / "undisturbed"
        (folder / "gate.py").write_text(RULE)
        rule = {"type": "gate.py:rule", "gate": str(self.gate)}
        table = study(
            {"ramp": RAMP, "gated": {"rule": rule}}, name=folder.name, replicates=48, batch_size=4
        )
        self.file = write(folder / "study.json", table)
        run(self.file, self.undisturbed)
        self.shut()

    def shut(self):
        for mark in self.folder.glob("gate-*"):
            mark.unlink()
        self.gate.touch()

    def open(self):
        self.gate.unlink()

    def wait_for_batches(self, count, driver):
        def arrived():
            assert driver.poll() is None, driver.stderr and driver.stderr.read()
            return len(list(self.folder.glob("gate-*"))) >= count

        wait_for(arrived, f"{count} batches at the gate", 600)

    def assert_whole(self, out):
        """Every array of every cell is the undisturbed run's, byte for byte."""
        expected, found = Store(self.undisturbed), Store(out)
        names = [*expected.variables, "checksum", "done"]
        assert found.cells() == expected.cells()
        for cell in expected.cells():
            arrays = found.read(cell, names)
            for name, array in expected.read(cell, names).items():
                assert arrays[name].tobytes() == array.tobytes(), (cell, name)


class Client(httpx.Client):
    """Like Prefect's own, it asks again while the server says that its database is busy."""

    def request(self, *arguments, **options):
        def answer():
            response = httpx.Client.request(self, *arguments, **options)
            return response.status_code != 503 and [response]

        return wait_for(answer, "the database")[0]

    def runs_of(self, flow):
        """Those that have started, in the order that they did."""
        wanted = {
            "flows": {"name": {"any_": [flow]}},
            "flow_runs": {"start_time": {"is_null_": False}},  # future ones would fill the page
        }
        found = self.post("/flow_runs/filter", json=wanted).raise_for_status().json()
        return sorted(found, key=lambda run: run["start_time"])

    def submit(self, deployment, **parameters):
        found = self.get(f"/deployments/name/bayes-mse-submitted/{deployment}").json()
        path = f"/deployments/{found['id']}/create_flow_run"
        self.post(path, json={"parameters": parameters}).raise_for_status()
