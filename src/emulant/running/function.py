"""Simulators that are Python functions."""

import functools
import hashlib
import importlib
import importlib.util
import inspect
import random
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from emulant.errors import InputError, did_you_mean
from emulant.problem.runs import Outcome, Run
from emulant.problem.vectors import Vectors, gathered
from emulant.running import machine
from emulant.running.identity import Identity, identify
from emulant.running.layout import BadResultError, Layout
from emulant.running.results import to_outcome


@dataclass(frozen=True)
class Reference:
    """A function named as "model.py:simulate" or "package.module:function". Workers import it."""

    text: str
    base: Path

    def module(self) -> ModuleType:
        where, colon, _ = self.text.rpartition(":")
        if not colon or not where:
            example = '"model.py:simulate"'
            raise InputError(f"python = {self.text!r} must name a function, as in {example}.")
        if where.endswith(".py") and not (self.base / where).is_file():
            near = [each.name for each in self.base.glob("*.py")]
            hint = did_you_mean(where, near)
            raise InputError(f"The simulator {self.base / where} does not exist. {hint}")
        try:
            with redirect_stdout(sys.stderr):
                return _import(where, self.base)
        except (Exception, SystemExit) as error:
            frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename[0] != "<"]
            last = frames[-1]
            line = f" ({last.filename}, line {last.lineno})" if last.name == "<module>" else ""
            cause = f"{type(error).__name__}: {error}{line}"
            raise InputError(f"The simulator {self.text!r} cannot be imported: {cause}.") from error

    def resolve(self) -> Callable[..., Any]:
        module = self.module()
        name = self.text.rpartition(":")[2]
        if not callable(function := getattr(module, name, None)):
            known = [key for key, value in vars(module).items() if inspect.isfunction(value)]
            hint = did_you_mean(name, known)
            raise InputError(f"The simulator {self.text!r} names no function. {hint}")
        return function


def _import(where: str, base: Path) -> ModuleType:
    path = (base / where).resolve()
    for folder in (base.resolve(), path.parent):  # A model may import files that lie beside it.
        if str(folder) not in sys.path:
            sys.path.insert(0, str(folder))
    if not where.endswith(".py"):
        return importlib.import_module(where)
    # Under its own name where that is free, so that pickles and compiled caches can find it again.
    name = path.stem
    if name in sys.stdlib_module_names or not name.isidentifier():
        name = f"_simulator_{hashlib.sha256(bytes(path)).hexdigest()[:8]}"
    source = path.read_bytes()
    if getattr(module := sys.modules.get(name), "__emulant_source__", None) == (path, source):
        return module  # type: ignore[return-value]
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    exec(compile(source, str(path), "exec"), vars(module))  # A cached .pyc could miss a quick edit.
    vars(module)["__emulant_source__"] = (path, source)
    return module


_resolve_once = functools.cache(Reference.resolve)


@dataclass(frozen=True)
class FunctionSimulator:
    function: Callable[..., Any] | Reference
    layout: Layout
    seed_by: str | None  # "position", "keyword", or None if it takes no seed
    vectors: Vectors

    @property
    def seeded(self) -> bool:
        return self.seed_by is not None

    def identity(self) -> Identity:
        if not isinstance(self.function, Reference):
            return identify(self.function)
        name = self.function.text.rpartition(":")[2]
        return identify(_resolve_once(self.function), self.function.module(), name)

    def prepare(self) -> None:
        if isinstance(self.function, Reference):
            _resolve_once(self.function)

    def __call__(self, run: Run) -> Outcome:
        seed = run.seed or 0
        function = self.function
        if isinstance(function, Reference):
            function = _resolve_once(function)
        params = gathered(run.inputs, self.vectors)
        arguments = (params, seed) if self.seed_by == "position" else (params,)
        keywords = {"seed": seed} if self.seed_by == "keyword" else {}
        start = time.perf_counter()
        try:
            with _global_seed(seed) as drew:
                result = function(*arguments, **keywords)
                outcome = replace(to_outcome(result, self.layout), drew=drew())
        except BadResultError as error:
            outcome = Outcome(error=str(error))
        except (Exception, SystemExit) as error:
            machine.check_error(error)
            if machine.unread_streams():
                fact = "A run failed after its printing had lost its reader."
                raise machine.MachineError(f"{fact} It stays pending.") from error
            frames = traceback.extract_tb(error.__traceback__)[1:][-5:]
            trail = "".join(f"\n  at {f.filename}, line {f.lineno}: {f.line}" for f in frames[::-1])
            outcome = Outcome(error=f"{type(error).__name__}: {error}{trail}")
        return replace(outcome, duration=time.perf_counter() - start)


def function_simulator(function: Any, layout: Layout, vectors: Vectors) -> FunctionSimulator:
    if isinstance(function, Reference):
        _resolve_once.cache_clear()
    called = _resolve_once(function) if isinstance(function, Reference) else function
    if not callable(called):
        raise InputError(f"The simulator must be a function, not {type(called).__name__}.")
    try:
        signature = inspect.signature(called)
    except (TypeError, ValueError):
        return FunctionSimulator(function, layout, None, vectors)
    named = [each for each in list(signature.parameters.values())[1:] if each.name == "seed"]
    if named and named[0].kind != named[0].POSITIONAL_ONLY and _accepts(signature, {}, seed=0):
        return FunctionSimulator(function, layout, "keyword", vectors)
    if not named and _accepts(signature, {}):
        return FunctionSimulator(function, layout, None, vectors)
    if _accepts(signature, {}, 0):
        return FunctionSimulator(function, layout, "position", vectors)
    forms = "(params) or (params, seed), where params is a dict of the parameters' values"
    raise InputError(f"The simulator takes {signature}. It must take {forms}.")


def _accepts(signature: inspect.Signature, *arguments: Any, **keywords: Any) -> bool:
    try:
        signature.bind(*arguments, **keywords)
    except TypeError:
        return False
    return True


@contextmanager
def _global_seed(seed: int) -> Iterator[Callable[[], bool]]:
    """Make a model that uses the global generators repeatable, and leave them as they were.

    Gives a function that tells whether they have been used.
    """
    if threading.current_thread() is not threading.main_thread():
        yield lambda: False
        return
    states = random.getstate(), np.random.get_state()
    _seed(seed)
    first = _next_draws()
    _seed(seed)
    try:
        yield lambda: _next_draws() != first
    finally:
        random.setstate(states[0])
        np.random.set_state(states[1])


def _seed(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed)


def _next_draws() -> tuple[float, float]:
    return random.random(), np.random.random()
