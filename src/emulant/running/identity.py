"""Digests that tell whether a Python simulator is the one that made the stored runs.

They can only raise the question. Repeating a stored run answers it.
"""

import ast
import functools
import hashlib
import inspect
import linecache
import sysconfig
import textwrap
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path, PurePath
from types import CodeType, SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

_NO_SOURCE = OSError, TypeError, SyntaxError, ValueError, AttributeError
_LIBRARIES = tuple(sysconfig.get_paths()[each] for each in ("stdlib", "purelib", "platlib"))
_BRIDGES = ("rpytools", "rpy2", "juliacall", "julia", "matlab", "oct2py")
_MOST_NAMES, _MOST_ITEMS, _DEEPEST = 2_000, 10_000, 5
_MOST_NUMBERS = 10_000_000  # of an array. Of a larger one, an even share is taken.


@dataclass(frozen=True)
class Identity:
    code: str  # of the function or command; and after a "/", of the file that a study names
    former: tuple[str, ...] = ()  # the same, as release 0.1.0 could have written it
    state: Mapping[str, str] = field(default_factory=dict)  # of each value that the code reads
    opaque: bool = False  # whether the code that does the work cannot be seen

    def same_code(self, stored: str) -> bool:
        alike = all(a == b for a, b in zip(stored.split("/"), self.code.split("/"), strict=False))
        return alike or stored.partition("+")[0] in [each.partition("+")[0] for each in self.former]

    def changed_values(self, stored: str, state: Mapping[str, str]) -> list[str]:
        """A blank digest marks a value that the simulator changes itself, such as a cache."""
        changed = [name for name, now in self.state.items() if (state.get(name) or now) != now]
        retuned = "+" in stored and self.same_code(stored) and stored not in self.former
        return changed or ["numbers"] * retuned


def identify(function: Any, module: Any = None, name: str = "") -> Identity:
    """`module` and `name` are as a study file gives them."""
    parts = [_code(function), *([_code(module) + name] if module else [])]
    module = module or inspect.getmodule(function)
    name = name or getattr(function, "__name__", "")
    closed = repr([v for _, v in _closure(function) if isinstance(v, int | float | str)])
    former = [f"{_digest(_code(function, released=True))}+{_digest(closed)}"]
    if module:
        former.append(f"{_digest(_code(module, released=True) + name)}+{_digest('[]')}")
    return Identity(
        "/".join(map(_digest, parts)), tuple(former), _state(function), _opaque(function)
    )


def _opaque(function: Any) -> bool:
    """Compiled, or of another language and only wrapped in Python, as by reticulate."""
    while isinstance(function, functools.partial):
        function = function.func
    held = [function, *(value for _, value in _closure(function))]
    if any(type(each).__name__ == "PyCapsule" for each in held):
        return True
    call = function if inspect.isroutine(function) else type(function).__call__
    code = getattr(inspect.unwrap(call), "__code__", None)
    package = str(getattr(call, "__module__", "")).partition(".")[0]
    return code is None or package in _BRIDGES


def _digest(text: str | bytes) -> str:
    return hashlib.sha256(text.encode() if isinstance(text, str) else text).hexdigest()[:16]


def _code(thing: Any, released: bool = False) -> str:
    """Comments and layout do not count."""
    if isinstance(thing, functools.partial):
        bound = [
            v for v in (*thing.args, *thing.keywords.values()) if isinstance(v, int | float | str)
        ]
        return _code(thing.func, released) + repr(bound)
    if not (
        inspect.ismodule(thing)
        or inspect.isclass(thing)
        or inspect.isroutine(thing := inspect.unwrap(thing))
    ):
        thing = type(thing)
    with suppress(*_NO_SOURCE):
        if getattr(thing, "__name__", "") != "<lambda>":
            text = Path(thing.__file__ or "").read_bytes() if inspect.ismodule(thing) else None
            tree = ast.parse(text or textwrap.dedent(inspect.getsource(thing)))
            return ast.unparse(tree) if released else _spelt(tree)
        if not released and (own := _lambda_of(thing.__code__)):
            return _spelt(own)
    if code := getattr(thing, "__code__", None):
        constants = [each for each in code.co_consts if not inspect.iscode(each)]
        return f"{code.co_code.hex()}{code.co_names}{constants}"
    return str(getattr(thing, "__qualname__", thing.__name__))


# As it was when first seen: the file may be edited while a job is running.
_helper_code = functools.lru_cache(_MOST_NAMES)(_code)


def _lambda_of(code: CodeType) -> ast.AST | None:
    """The lambda's own tree, unless another shares its line."""
    nodes = ast.walk(ast.parse("".join(linecache.getlines(code.co_filename))))
    found = [n for n in nodes if isinstance(n, ast.Lambda) and n.lineno == code.co_firstlineno]
    return found[0] if len(found) == 1 else None


def _spelt(node: object) -> str:
    """The syntax tree, without the empty fields that each version of Python adds."""
    if isinstance(node, ast.Constant):
        return repr(node.value)
    if isinstance(node, list):
        return f"[{','.join(map(_spelt, node))}]"
    if not isinstance(node, ast.AST):
        return repr(node)
    fields = dict(ast.iter_fields(node))
    if isinstance(node, ast.JoinedStr):
        fields["values"] = [each for each in node.values if getattr(each, "value", None) != ""]
    kept = (f"{key}={_spelt(each)}" for key, each in fields.items() if each not in (None, []))
    return f"{type(node).__name__}({','.join(kept)})"


def _state(simulator: Any) -> dict[str, str]:
    """What the simulator can reach: arguments, attributes, globals and the user's own helpers."""
    found = dict[str, str]()
    seen = {id(simulator): simulator}
    waiting = [simulator]
    while waiting and len(found) < _MOST_NAMES:
        for name, value in _guarded(_reads(waiting.pop(0))):
            with suppress(Exception):  # Looking at a user's object can run any code of theirs.
                found.setdefault(name, _digest(_described(value, _DEEPEST)))
                if id(value) not in seen and _is_own(value):
                    seen[id(value)] = value
                    waiting.append(value)
    return found


def _guarded(reads: Iterator[tuple[str, Any]]) -> Iterator[tuple[str, Any]]:
    with suppress(Exception):
        yield from reads


def _reads(thing: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(thing, functools.partial):
        yield from ((f"argument {i}", each) for i, each in enumerate(thing.args, 1))
        yield from [*thing.keywords.items(), ("partial", thing.func)]
    elif inspect.ismethod(thing):
        yield from (("self", thing.__self__), (thing.__qualname__, thing.__func__))
    elif inspect.isclass(thing):
        own = ((k, v) for cls in thing.__mro__ if _is_own(cls) for k, v in vars(cls).items())
        public = ((k, v) for k, v in own if not k.startswith("__") or k == "__call__")
        yield from ((f"{thing.__name__}.{key}", value) for key, value in public)
    elif inspect.isfunction(thing):
        yield from _function_reads(thing)
    elif wrapped := getattr(thing, "__dict__", {}).get("__wrapped__"):
        yield from _reads(wrapped)
    else:
        yield type(thing).__name__, type(thing)
        yield from ((f"{type(thing).__name__}().{k}", v) for k, v in _attributes(thing).items())


def _function_reads(function: Any) -> Iterator[tuple[str, Any]]:
    names = sorted(_names(function.__code__))
    if function.__defaults__ or function.__kwdefaults__:
        yield (
            f"the defaults of {function.__name__}",
            (function.__defaults__, function.__kwdefaults__),
        )
    scope = {name: function.__globals__[name] for name in names if name in function.__globals__}
    for name, value in [*_closure(function), *scope.items()]:
        if not inspect.ismodule(value):
            yield name, value
        elif _is_own(value):
            yield from ((f"{name}.{key}", vars(value)[key]) for key in names if key in vars(value))


def _names(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(c) for c in code.co_consts if inspect.iscode(c)))


def _closure(function: Any) -> Iterator[tuple[str, Any]]:
    for i, cell in enumerate(getattr(function, "__closure__", None) or ()):
        with suppress(ValueError):  # The cell is still empty.
            yield function.__code__.co_freevars[i], cell.cell_contents


def _attributes(thing: Any) -> dict[str, Any]:
    slots = [name for name in getattr(type(thing), "__slots__", ()) if hasattr(thing, name)]
    return {name: getattr(thing, name) for name in slots} | dict(getattr(thing, "__dict__", {}))


def _is_own(thing: Any) -> bool:
    """Whether it is the user's, and not a library's."""
    if isinstance(thing, functools.partial) or inspect.ismethod(thing):
        return True
    thing = getattr(thing, "__dict__", {}).get("__wrapped__", thing)
    if inspect.isfunction(thing):
        return not thing.__code__.co_filename.startswith((*_LIBRARIES, "<frozen"))
    module = inspect.getmodule(
        thing if inspect.ismodule(thing) or inspect.isclass(thing) else type(thing)
    )
    file = getattr(module, "__file__", None)
    return (
        not file.startswith(_LIBRARIES) if file else module is None or module.__name__ == "__main__"
    )


def _described(value: Any, depth: int) -> str:
    """Of a library's object that holds no plain data, only the type."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, int | float | complex | str | bytes | PurePath | range):
        return repr(value)
    if isinstance(value, pd.DataFrame | pd.Series | pd.Index):
        value = value.to_numpy()
    if isinstance(value, np.ndarray) and value.dtype != object:
        return f"{value.shape}{_digest(value.flat[:: value.size // _MOST_NUMBERS + 1].tobytes())}"
    if isinstance(value, SimpleNamespace):
        value = vars(value)
    if isinstance(value, Mapping | list | tuple | set | frozenset | np.ndarray) and depth:
        items = value.flat if isinstance(value, np.ndarray) else value
        items = list(value.items()) if isinstance(value, Mapping) else list(items)
        parts = [_described(each, depth - 1) for each in items[:_MOST_ITEMS]]
        return repr(sorted(parts) if isinstance(value, set | frozenset) else parts)
    if not _is_own(value):
        return type(value).__name__
    if callable(value) and (inspect.isroutine(value) or hasattr(value, "__wrapped__")):
        return _helper_code(value)
    # The attributes of one that is read directly have names of their own.
    return _described(_attributes(value), depth - 1) if 0 < depth < _DEEPEST else ""
