"""A rule that cannot be interrupted, because it holds the interpreter's lock in compiled code."""

import pytest

from tests.helpers import CONSTANT, command, study, write

RULE = "import ctypes\ndef f(s):\n    ctypes.PyDLL(None).sleep(5000)\n"


@pytest.mark.parametrize("engine", ["local", "ray"])
def test_its_process_is_ended_and_its_line_is_shown(tmp_path, engine):
    (tmp_path / "r.py").write_text(RULE, "utf-8")
    file = write(tmp_path / "s.json", study({"fine": CONSTANT, "p": {"rule": {"type": "r.py:f"}}}))
    result = command("run", file, "--out", tmp_path / "out", "--engine", engine, "--time-limit=1")
    assert result.returncode == 1
    assert 'File "r.py", line 3 in f' in result.stderr
    assert engine == "local" or "ended at the --time-limit of 1s" in result.stderr
