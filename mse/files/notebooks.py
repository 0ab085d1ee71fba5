"""Writing out a function or class of a running program, such as a notebook, as a file of its own.

The file holds its source, and what it refers to as that stands now: imports, other functions and
classes, and plain values. It is then stored, compared and sent to workers like any user's file.
Text is used rather than a pickle so that a store can be read, and compared, without running it.
"""

import ast
import dis
import hashlib
import inspect
import linecache
import math
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from mse.files.helpers import is_installed
from operating_models.common.errors import InputError

_USE_A_FILE = 'Put the code in a file, and name it as "file.py:name"'
#: Annotations are never evaluated, so the names in them need not be written out.
_HEAD = "from __future__ import annotations\n"


def written_out(code: Callable[..., Any]) -> tuple[str, str, str]:
    """The name of a file, which changes with its text; the code's name in it; and that text."""
    if not isinstance(code, FunctionType | type):
        raise InputError(
            f"should be a function or a class, not a {type(code).__name__}. The other keys of "
            "its table are passed to it"
        )
    writer = _Writer()
    writer.bind(code.__name__, code)
    source = "\n".join([_HEAD, *writer.statements, ""])
    return f"inline_{hashlib.sha256(source.encode()).hexdigest()[:8]}.py", code.__name__, source


def _with_nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_nested(constant)


def _gist(code: CodeType) -> list[Any]:
    """Its names, constants and operators, which do not depend on how its text was compiled."""
    gist: list[Any] = []
    for step in (step for each in _with_nested(code) for step in dis.get_instructions(each)):
        if step.opcode in (*dis.hasname, *dis.haslocal, *dis.hasfree):
            gist.append(step.argval)
        elif step.opcode in dis.hasconst and not isinstance(step.argval, CodeType | frozenset):
            gist.append(step.argrepr)
        elif step.opname.startswith("UNARY_") or step.opname.endswith("_OP"):
            gist.append((step.opname, step.arg))
        elif step.opname == "LOAD_SMALL_INT":
            gist.append(step.arg)
    return gist


def _tree_around(function: FunctionType) -> ast.Module:
    """The cell or file that defined a function, if it still reads as it did then."""
    code = function.__code__
    if code.co_name == "<lambda>":
        raise InputError("a lambda cannot be stored with the study. Define it with def")
    text = "".join(linecache.getlines(code.co_filename, function.__globals__))
    try:
        whole = compile(text, code.co_filename, "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT)
    except SyntaxError:
        whole = compile("", code.co_filename, "exec")
    for each in _with_nested(whole):
        is_there = (each.co_name, each.co_firstlineno) == (code.co_name, code.co_firstlineno)
        if is_there and _gist(each) == _gist(code):
            return ast.parse(text)
    raise InputError(
        f"the source of '{code.co_name}' cannot be found, or has been edited since it was run. "
        + _USE_A_FILE
    )


def _defines(node: ast.AST, function: FunctionType) -> bool:
    if not isinstance(node, ast.FunctionDef) or node.name != function.__code__.co_name:
        return False
    first_line = node.decorator_list[0].lineno if node.decorator_list else node.lineno
    return first_line == function.__code__.co_firstlineno


def _scope(function: FunctionType) -> dict[str, Any]:
    """The names outside a function that it can see."""
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    return function.__globals__ | {name: cell.cell_contents for name, cell in cells}


def _methods(kind: type) -> list[FunctionType]:
    """Those written in the body of a class, as opposed to made for it by a decorator."""
    found = [
        inspect.unwrap(each.fget if isinstance(each, property) and each.fget else each)
        for each in vars(kind).values()
    ]
    return [
        each
        for each in found
        if isinstance(each, FunctionType)
        and each.__code__.co_qualname.startswith(f"{kind.__qualname__}.")
    ]


def _is_importable(value: Any) -> bool:
    module = getattr(value, "__module__", None)
    name = getattr(value, "__name__", None)
    if not isinstance(module, str) or not isinstance(name, str) or module == "__main__":
        return False
    return is_installed(module) and getattr(sys.modules.get(module), name, None) is value


class _Writer:
    """Gathers statements, each after those that it needs."""

    def __init__(self) -> None:
        self.statements: list[str] = []
        self.bound: dict[str, Any] = {}

    def bind(self, name: str, value: Any) -> None:
        """Add what gives this name this value."""
        if name in self.bound:
            if self.bound[name] is not value:
                raise InputError(f"'{name}' has two meanings in this code. Rename one of them")
            return
        self.bound[name] = value
        if isinstance(value, ModuleType):
            self.statements.append(f"import {value.__name__} as {name}")
        elif _is_importable(value):
            self.statements.append(f"from {value.__module__} import {value.__name__} as {name}")
        elif isinstance(value, FunctionType):
            self._function(name, value)
        elif isinstance(value, type):
            self._class(name, value)
        else:
            self.statements.append(f"{name} = {self._literal(value, name)}")

    def _literal(self, value: Any, name: str) -> str:
        """An expression for a value, exact to the last bit."""
        literal = partial(self._literal, name=name)
        if type(value) is float and not math.isfinite(value):
            return f"float('{value}')"
        if value is None or type(value) in (bool, int, float, str, bytes, range):
            return repr(value)
        if type(value) is list:
            return f"[{', '.join(map(literal, value))}]"
        if type(value) is tuple:
            return f"({''.join(literal(each) + ', ' for each in value)})"
        if type(value) in (set, frozenset):
            return f"{type(value).__name__}([{', '.join(sorted(map(literal, value)))}])"
        if type(value) is dict:
            return "{" + ", ".join(f"{literal(k)}: {literal(v)}" for k, v in value.items()) + "}"
        is_numpy = type(value) is np.ndarray or isinstance(value, np.generic)
        if is_numpy and value.dtype.kind in "biufU":
            self.bind("_numpy", np)
            array = f"_numpy.array({literal(value.ravel().tolist())}, '{value.dtype}')"
            return f"{array}.reshape({value.shape})" + ("[()]" if np.isscalar(value) else "")
        if isinstance(value, FunctionType | type) or _is_importable(value):
            self.bind(value.__name__, value)
            return value.__name__
        raise InputError(
            f"the code uses '{name}', which holds a {type(value).__name__}. Only numbers, text, "
            f"arrays, collections of those, functions and classes can be stored. {_USE_A_FILE}"
        )

    def _expression(self, value: Any, name: str) -> ast.expr:
        return ast.parse(self._literal(value, name), mode="eval").body

    def _fix_defaults(self, node: ast.FunctionDef, function: FunctionType) -> None:
        """They were worked out when it was defined, from names that may have changed since."""
        name = f"a default of {node.name}"
        by_keyword = function.__kwdefaults__ or {}
        node.args.defaults = [self._expression(v, name) for v in function.__defaults__ or ()]
        node.args.kw_defaults = [
            self._expression(by_keyword[each.arg], name) if each.arg in by_keyword else None
            for each in node.args.kwonlyargs
        ]

    def _function(self, name: str, function: FunctionType) -> None:
        """Its decorators are left off: what they returned is this very function."""
        node = next(n for n in ast.walk(_tree_around(function)) if _defines(n, function))
        assert isinstance(node, ast.FunctionDef)
        node.name = name
        node.decorator_list = []
        self._fix_defaults(node, function)
        self._define(node, _scope(function))
        for attribute, value in vars(function).items():
            if not attribute.startswith("__"):
                self.statements.append(f"{name}.{attribute} = {self._literal(value, attribute)}")

    def _class(self, name: str, kind: type) -> None:
        if not (methods := _methods(kind)):
            raise InputError(f"the source of class '{name}' cannot be found. {_USE_A_FILE}")
        node = next(
            each
            for each in ast.walk(_tree_around(methods[0]))
            if isinstance(each, ast.ClassDef) and any(_defines(n, methods[0]) for n in each.body)
        )
        node.bases = [self._expression(base, name) for base in kind.__bases__ if base is not object]
        scope = dict[str, Any]()
        written = set[str]()
        for method in methods:
            scope |= _scope(method)
            for part in node.body:
                if isinstance(part, ast.FunctionDef) and _defines(part, method):
                    self._fix_defaults(part, method)
                    written.add(part.name)
        # Its other attributes take the values that they have now.
        fields = getattr(kind, "__dataclass_fields__", {})
        for part in node.body:
            if isinstance(part, ast.AnnAssign) and ast.unparse(part.target) in fields:
                written.add(attribute := ast.unparse(part.target))
                if attribute in vars(kind):
                    part.value = self._expression(vars(kind)[attribute], attribute)
        node.name = name
        self._define(node, scope)
        for attribute, value in vars(kind).items():
            if attribute not in written and not attribute.startswith(("__", "_abc_")):
                self.statements.append(f"{name}.{attribute} = {self._literal(value, attribute)}")

    def _define(self, node: ast.FunctionDef | ast.ClassDef, scope: Mapping[str, Any]) -> None:
        """Add a definition, after all that it refers to."""
        text = ast.unparse(node)
        try:
            code = compile(_HEAD + text, "<definition>", "exec")
        except SyntaxError as error:
            raise InputError(
                f"'{node.name}' cannot stand alone: {error.msg}. {_USE_A_FILE}"
            ) from None
        steps = (step for each in _with_nested(code) for step in dis.get_instructions(each))
        names = [step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
        for name in dict.fromkeys(names):
            if name in scope and not name.startswith("__"):
                self.bind(name, scope[name])
                self._import_submodules(name, scope[name], text)
        self.statements.append(text)

    def _import_submodules(self, name: str, value: Any, text: str) -> None:
        """Such as `scipy.stats`, where the code knows only the name `scipy`."""
        if not isinstance(value, ModuleType):
            return
        for path in sorted(set(re.findall(rf"\b{name}((?:\.\w+)+)", text))):
            inner = value
            for part in path.split(".")[1:]:
                if not isinstance(found := getattr(inner, part, None), ModuleType):
                    break
                inner = found
            if inner is not value:
                self.bind("_" + inner.__name__.replace(".", "_"), inner)
