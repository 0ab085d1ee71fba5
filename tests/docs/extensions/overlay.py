"""Run `mse` with some modules taken from a folder, in which each is named `a.b.c.py`."""

import sys
from importlib.util import spec_from_file_location
from pathlib import Path

ROOT = Path(__file__).parents[3]


class Overlay:
    def find_spec(self, name, path=None, target=None):
        if not (file := folder / f"{name}.py").exists():
            return None
        package = ROOT.joinpath(*name.split("."))
        locations = [str(package)] if package.is_dir() else None
        return spec_from_file_location(name, file, submodule_search_locations=locations)


folder = Path(sys.argv.pop(1))
sys.meta_path.insert(0, Overlay())
__import__("orchestration.cli").cli.main()
