"""Recording the cases under two trees of source, and saying how the records differ."""

import hashlib
import io
import os
import shutil
import subprocess
import sys
import tarfile
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from operating_models.common.arrays import Array

ROOT = Path(__file__).parents[2]
_SCRIPT = Path(__file__).with_name("record.py")


def check_out(commit: str, folder: Path) -> Path:
    """The files of a commit, in a folder that is named for it and is used again."""
    full = subprocess.check_output(
        ["git", "rev-parse", f"{commit}^{{commit}}"], cwd=ROOT, text=True
    )
    tree = folder / full.strip()
    if not tree.exists():
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(tree.with_suffix(".part"), filter="data")
        tree.with_suffix(".part").rename(tree)
    return tree


def _digest(*files: Path) -> str:
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:16]


def _is_source(file: Path) -> bool:
    return file.is_file() and "__pycache__" not in file.parts


def record(tree: Path, cases: Mapping[str, Path], folder: Path) -> dict[str, Path]:
    """The file of each case's results. One that the same source has given before is used again."""
    packages = ("operating_models", "assessment", "mse", "orchestration")
    source = sorted(filter(_is_source, (f for name in packages for f in (tree / name).rglob("*"))))
    folder = folder / _digest(_SCRIPT, *source)
    folder.mkdir(parents=True, exist_ok=True)
    results = {}
    for name, file in cases.items():
        beside = sorted(file.parent.rglob("*")) if file.suffix == ".toml" else []
        results[name] = folder / f"{_digest(file, *filter(_is_source, beside))}.npz"
    missing = {results[name]: file for name, file in cases.items() if not results[name].exists()}
    if missing:
        pairs = [str(path) for result, file in missing.items() for path in (file, result)]
        environment = os.environ | {"PYTHONPATH": str(tree), "OPENBLAS_NUM_THREADS": "1"}
        subprocess.run([sys.executable, "-P", _SCRIPT, *pairs], env=environment, check=True)
    return results


def _how_changed(old: Array, new: Array) -> str:
    if old.dtype.kind == new.dtype.kind == "U":
        before, after = (np.ravel(each).tolist() for each in (old, new))
        gone = [f"\n      - {line[:200]}" for line in before if line not in after]
        added = [f"\n      + {line[:200]}" for line in after if line not in before]
        return "".join([*gone[:2], *added[:2]]) or "in another order"
    if old.shape != new.shape or old.dtype != new.dtype:
        return f"from {old.dtype}{old.shape} to {new.dtype}{new.shape}"
    if (np.isnan(old) != np.isnan(new)).any():
        return "other values are missing"
    with np.errstate(invalid="ignore"):
        scale = np.maximum(np.maximum(np.abs(old), np.abs(new)), 1e-300)
        return f"by up to {np.nanmax(np.abs(1.0 * new - old) / scale, initial=0):.1e} of a value"


def differences(before: Path, after: Path) -> Iterator[str]:
    """A line for each array or message of a case whose bytes are not the same."""
    with np.load(before) as old, np.load(after) as new:
        for name in dict.fromkeys([*old, *new]):
            if name not in old or name not in new:
                which, holder = ("gone", old) if name in old else ("new", new)
                yield f"{name}: is {which}" + (f": {holder[name]}" if name == "error" else "")
            elif old[name].shape != new[name].shape or old[name].tobytes() != new[name].tobytes():
                yield f"{name}: {_how_changed(old[name], new[name])}"


def refusal(results: Path) -> str | None:
    """Why a case did not run, if it did not. It then compares nothing but that message."""
    with np.load(results) as saved:
        return " ".join(saved["error"]) if "error" in saved else None


def emptied(folder: Path) -> Path:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    return folder
