"""The modules that a user's file imports from beside it: finding them, and running them from text.

They are loaded under a package whose name is a hash of all the text. So an edited helper is loaded
afresh in a long-lived process, and two studies may each have their own `helper.py`.
"""

import ast
import builtins
import hashlib
import linecache
import site
import sys
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec, resolve_name
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from assessment.data.files import Files

#: No neighbour takes the place of these.
_RESERVED = {*sys.stdlib_module_names, "assessment", "mse", "operating_models", "orchestration"}


class Helper(NamedTuple):
    """A module, by its dotted name. A folder with no `__init__.py` is a package with no file."""

    module: str
    file: str
    source: str

    @property
    def is_package(self) -> bool:
        return not self.file or Path(self.file).name == "__init__.py"

    @property
    def package(self) -> str:
        """What its relative imports start from."""
        return self.module if self.is_package else self.module.rpartition(".")[0]


def _imported(source: str, package: str = "") -> Iterator[str]:
    """Every name that an import statement might load as a module, wherever the statement is."""
    try:
        tree = ast.parse(source)
    except SyntaxError:
        return  # it is reported, with its line, when the file is run
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            try:
                module = resolve_name("." * node.level + (node.module or ""), package)
            except ImportError:
                continue  # so is this
            yield module
            yield from (f"{module}.{alias.name}" for alias in node.names if alias.name != "*")


def _neighbour(module: str, beside: Files) -> Helper | None:
    path = module.replace(".", "/")
    for name in (f"{path}/__init__.py", f"{path}.py"):
        key = beside.key(name)
        if key in beside.contents or (beside.root and (beside.root / key).is_file()):
            return Helper(module, key, beside.text(name))
    return None


def helpers_of(file: str, files: Files) -> tuple[Helper, ...]:
    """What the file imports from its own folder, and what those import in turn."""
    beside = files.beside(file)
    found = dict[str, Helper]()
    wanted = list(_imported(files.text(file)))
    seen = set[str]()
    while wanted:
        module = wanted.pop()
        if module in seen or module.partition(".")[0] in _RESERVED:
            continue
        seen.add(module)
        if "." in module:
            wanted.append(module.rpartition(".")[0])
        if helper := _neighbour(module, beside):
            found[module] = helper
            wanted += _imported(helper.source, helper.package)
    for module in list(found):
        while module := module.rpartition(".")[0]:
            found.setdefault(module, Helper(module, "", ""))
    return tuple(sorted(found.values()))


def is_installed(module: str) -> bool:
    """Whether it is part of Python, of this product or of an installed package."""
    top = module.partition(".")[0]
    if top in _RESERVED:
        return True
    path = _path_of(top)
    folders = [*site.getsitepackages(), site.getusersitepackages()]
    return path is not None and any(path.is_relative_to(Path(f).resolve()) for f in folders)


def _path_of(module: str) -> Path | None:
    try:
        spec = find_spec(module)
    except (ImportError, ValueError):
        return None
    if spec is None:
        return None
    path = spec.origin or next(iter(spec.submodule_search_locations or ()), None)
    return Path(path).resolve() if path else None


def untracked(source: str, helpers: Sequence[Helper]) -> dict[str, Path]:
    """Where the modules lie that are imported, but are neither helpers nor installed."""
    modules = set(_imported(source))
    for helper in helpers:
        modules.update(_imported(helper.source, helper.package))
    tops = {module.partition(".")[0] for module in modules} - {each.module for each in helpers}
    paths = {top: _path_of(top) for top in sorted(tops) if not is_installed(top)}
    return {top: path for top, path in paths.items() if path}


class _Importer(MetaPathFinder, Loader):
    """Serves one file's helpers as the modules of the package `root`."""

    def __init__(self, root: str, helpers: Sequence[Helper]) -> None:
        self.root = root
        self.helpers = {f"{root}.{helper.module}": helper for helper in helpers}

    def find_spec(self, fullname: str, path: object, target: object = None) -> ModuleSpec | None:
        if fullname not in self.helpers:
            return None
        return ModuleSpec(fullname, self, is_package=self.helpers[fullname].is_package)

    def exec_module(self, module: ModuleType) -> None:
        helper = self.helpers[module.__name__]
        self.run(module, helper.file, helper.source)

    def run(self, module: ModuleType, file: str, source: str) -> None:
        if self.helpers:
            vars(module)["__builtins__"] = vars(builtins) | {"__import__": self._import}
        linecache.cache[file] = (len(source), None, source.splitlines(keepends=True), file)
        exec(compile(source, file, "exec"), vars(module))

    def _import(
        self,
        name: str,
        globals: Mapping[str, Any] | None = None,
        locals: Mapping[str, Any] | None = None,
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        """What an `import` statement calls. A helper's name is looked for under `root`."""
        top = f"{self.root}.{name.partition('.')[0]}"
        if level or top not in self.helpers:
            return builtins.__import__(name, globals, locals, fromlist, level)
        module = builtins.__import__(f"{self.root}.{name}", globals, locals, fromlist)
        return module if fromlist else import_module(top)


@cache
def load(file: str, source: str, helpers: tuple[Helper, ...]) -> ModuleType:
    """Run a user's file, once in each process."""
    name = "mse_user_" + hashlib.sha256(repr((source, helpers)).encode()).hexdigest()[:16]
    importer = _Importer(f"{name}_helpers", helpers)
    if helpers:
        sys.modules[importer.root] = package = ModuleType(importer.root)
        package.__path__ = []
        sys.meta_path.insert(0, importer)
    sys.modules[name] = module = ModuleType(name)
    importer.run(module, file, source)
    return module
