"""Arithmetic and comparisons over named columns. Text is parsed, never given to `eval`."""

import ast
import functools
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emulant.arrays import Array
from emulant.errors import InputError, did_you_mean

MAX_LENGTH = 10_000
MAX_DEPTH = 300

Columns = Mapping[str, Any]
_Node = Callable[[Columns], Any]

_OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_FUNCTIONS: dict[str, Any] = {
    "abs": np.abs,
    "cos": np.cos,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "max": np.maximum,
    "min": np.minimum,
    "sin": np.sin,
    "sqrt": np.sqrt,
}
# Each comparison as a violation: zero or less exactly where it holds.
_VIOLATIONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.LtE: lambda a, b: a - b,
    ast.GtE: lambda a, b: b - a,
    ast.Lt: lambda a, b: np.where(a == b, 1e-300, a - b),
    ast.Gt: lambda a, b: np.where(a == b, 1e-300, b - a),
    ast.Eq: lambda a, b: np.abs(a - b),
    ast.NotEq: lambda a, b: np.where(a == b, 1.0, 0.0),
}
_JOINS: dict[type, Any] = {ast.And: np.maximum, ast.Or: np.minimum}


@dataclass(frozen=True)
class Expression:
    text: str
    names: frozenset[str]
    root: _Node
    links: tuple[_Node, ...]  # a condition's single comparisons

    def __call__(self, columns: Columns) -> Array:
        """The value in each row; NaN where the arithmetic is undefined."""
        with np.errstate(all="ignore"):
            return self.root({name: np.asarray(columns[name], float) for name in self.names})

    def comparisons(self, columns: Columns) -> list[Array]:
        return [replace(self, root=link)(columns) for link in self.links]


def parse_quantity(text: str, known: Iterable[str] | None, where: str) -> Expression:
    """An arithmetic expression, such as `20000 * qalys - cost`. `known` None allows any name."""
    parser = _Parser(text, known, where)
    return parser.finish(parser.quantity)


def parse_constraint(text: str, known: Iterable[str] | None) -> Expression:
    """A condition, such as `a <= 2 * b`, as its violation: zero or less where it holds."""
    parser = _Parser(text, known, "Constraint")
    return parser.finish(parser.condition)


class _Parser:
    def __init__(self, text: str, known: Iterable[str] | None, where: str) -> None:
        if not isinstance(text, str):
            raise InputError(f'{where} {text!r} must be text, such as "a <= 2 * b".')
        self.text, self.known, self.open = text, set(known or ()), known is None
        self.where = f"{where} {text[:200]!r}"
        self.quoted: dict[str, str] = {}
        self.used: set[str] = set()
        self.links: list[_Node] = []

    def finish(self, rule: Callable[[ast.expr, int], _Node]) -> Expression:
        if len(self.text) > MAX_LENGTH:
            raise self.fault(f"it is longer than {MAX_LENGTH:,} characters. Split it")
        try:
            tree = ast.parse(self.as_python(), mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            raise self.fault(
                "it cannot be read. Use names, numbers, + - * / ^, brackets and < <= > >= ==, "
                "with `backquotes` round a name that has spaces or signs"
            ) from error
        root = rule(tree.body, 0)
        if not self.used:
            raise self.fault("it names nothing that could vary")
        return Expression(self.text, frozenset(self.used), root, tuple(self.links))

    def as_python(self) -> str:
        """Stand identifiers in for names, which may be dotted (as in R), quoted or keywords."""

        def stand_in(match: re.Match[str]) -> str:
            name = match[1] or match[0]
            if (
                match[1] is None
                and name not in self.known
                and not (self.open and name not in ("and", "or"))
            ):
                return name
            self.quoted[key := f"_{len(self.quoted)}_"] = name
            return key

        text = re.sub(r"`([^`]+)`|(?<![\w.])[^\W\d][\w.]*", stand_in, self.text)
        return " ".join(text.replace("^", "**").replace("≤", "<=").replace("≥", ">=").split())

    def fault(self, cause: str) -> InputError:
        return InputError(f"{self.where}: {cause}{'' if cause[-1] in '.?' else '.'}")

    def condition(self, node: ast.expr, depth: int) -> _Node:
        if isinstance(node, ast.BoolOp):
            parts = [self.condition(value, depth + 1) for value in node.values]
            return _fold(_JOINS[type(node.op)], parts)
        if isinstance(node, ast.Compare) and all(type(op) in _VIOLATIONS for op in node.ops):
            sides = [self.quantity(side, depth + 1) for side in (node.left, *node.comparators)]
            links = [
                _fold(_VIOLATIONS[type(op)], sides[i : i + 2]) for i, op in enumerate(node.ops)
            ]
            self.links += links
            return _fold(np.maximum, links)
        raise self.fault("it must compare two quantities with <, <=, >, >=, == or !=")

    def quantity(self, node: ast.expr, depth: int) -> _Node:
        if depth > MAX_DEPTH:
            raise self.fault(f"it nests more than {MAX_DEPTH} operations. Split it")
        match node:
            case ast.Constant(value=int() | float() as value) if abs(value) < 1e308:
                return lambda _: np.float64(value)
            case ast.Name() | ast.Attribute():
                name = self.quoted.get(written := ast.unparse(node), written)
                if name not in self.known and not self.open:
                    raise self.fault(
                        f"{name!r} is not known. {did_you_mean(name, sorted(self.known))}"
                    )
                self.used.add(name)
                return lambda columns: columns[name]
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                function, arguments = _OPERATORS[type(op)], [left, right]
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                function, arguments = _OPERATORS[type(sign)], [operand]
            case ast.Call(ast.Name(called), arguments, []):
                called = self.quoted.get(called, called)
                if called not in _FUNCTIONS:
                    raise self.fault(
                        f"no function is named {called!r}. {did_you_mean(called, _FUNCTIONS)}"
                    )
                function = _FUNCTIONS[called]
                if min(len(arguments), 2) != function.nin:
                    takes = "one argument" if function.nin == 1 else "two or more arguments"
                    raise self.fault(f"{called} takes {takes}")
            case _:
                raise self.fault(f"only arithmetic and {', '.join(_FUNCTIONS)} are allowed")
        parts = [self.quantity(argument, depth + 1) for argument in arguments]
        if len(parts) == 1:
            return lambda columns: function(parts[0](columns))
        return _fold(function, parts)


def _fold(function: Callable[[Any, Any], Any], parts: list[_Node]) -> _Node:
    return lambda columns: functools.reduce(function, [part(columns) for part in parts])
