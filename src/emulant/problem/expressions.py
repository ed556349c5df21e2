"""Arithmetic and comparisons over named columns. Text is parsed, never given to `eval`."""

import ast
import functools
import itertools
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emulant.arrays import Array
from emulant.codec import stored
from emulant.errors import InputError, did_you_mean

MAX_LENGTH = 10_000
MAX_DEPTH = 300
TIE = 1e-300  # the violation of a strict inequality whose sides are equal

Columns = Mapping[str, ArrayLike]
_Node = Callable[[Columns], Any]

_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_FUNCTIONS: dict[str, np.ufunc] = {"abs": np.abs, "max": np.maximum, "min": np.minimum}
_FUNCTIONS |= {name: getattr(np, name) for name in ("cos", "exp", "log", "log10", "sin", "sqrt")}
# Each comparison as a violation: zero or less exactly where it holds.
_VIOLATIONS: dict[type, Callable[[Array, Array], Array]] = {
    ast.LtE: lambda a, b: a - b,
    ast.GtE: lambda a, b: b - a,
    ast.Lt: lambda a, b: np.where(a == b, TIE, a - b),
    ast.Gt: lambda a, b: np.where(a == b, TIE, b - a),
    ast.Eq: lambda a, b: np.abs(a - b),
    ast.NotEq: lambda a, b: np.where(a == b, 1.0, 0.0),
}
_JOINS: dict[type, np.ufunc] = {ast.And: np.maximum, ast.Or: np.minimum}


@stored("Expression")
class Expression:
    """A quantity; or a condition, whose value is its violation: zero or less where it holds."""

    text: str
    is_condition: bool
    known: tuple[str, ...] | None  # the names that it may use; None allows any
    where: str  # what to call it in a message
    names: frozenset[str] = field(init=False)
    _nodes: tuple[_Node, ...] = field(init=False)  # the whole, and then each single comparison
    _parts: tuple[tuple[_Node, frozenset[str]], ...] = field(init=False)

    def __post_init__(self) -> None:
        parser = _Parser(self.text, self.known, self.where)
        root = parser.parse(parser.condition if self.is_condition else parser.quantity)
        object.__setattr__(self, "names", frozenset(parser.used))
        object.__setattr__(self, "_nodes", (root, *parser.links))
        parts = zip(parser.links, parser.link_names, strict=True)
        object.__setattr__(self, "_parts", ((root, self.names),) if parser.either else tuple(parts))

    def __call__(self, columns: Columns) -> Array:
        """The value in each row; NaN where the arithmetic is undefined."""
        return _evaluate(self._nodes[0], self.names, columns)

    def comparisons(self, columns: Columns) -> list[Array]:
        return [_evaluate(node, self.names, columns) for node in self._nodes[1:]]

    def parts(self) -> list[tuple[Callable[[Columns], Array], frozenset[str]]]:
        """Simpler conditions that must all hold, each with the names that it uses."""
        return [(functools.partial(_evaluate, *part), part[1]) for part in self._parts]


def _evaluate(node: _Node, names: frozenset[str], columns: Columns) -> Array:
    with np.errstate(all="ignore"):
        return node({name: np.asarray(columns[name], float) for name in names})


def parse_quantity(text: str, known: Iterable[str] | None, where: str) -> Expression:
    """An arithmetic expression, such as `20000 * qalys - cost`."""
    return Expression(text, False, None if known is None else tuple(known), where)


def parse_constraint(text: str, known: Iterable[str] | None) -> Expression:
    """A condition, such as `a <= 2 * b`."""
    return Expression(text, True, None if known is None else tuple(known), "Constraint")


class _Parser:
    def __init__(self, text: str, known: Iterable[str] | None, where: str) -> None:
        if not isinstance(text, str):
            raise InputError(f'{where} {text!r} must be text, such as "a <= 2 * b".')
        self.text = text
        self.known = set(known or ())
        self.open = known is None
        self.where = f"{where} {text[:200]!r}"
        self.quoted: dict[str, str] = {}
        self.used: set[str] = set()
        self.links: list[_Node] = []
        self.link_names: list[frozenset[str]] = []
        self.either = False  # whether there is an `or`

    def parse(self, rule: Callable[[ast.expr, int], _Node]) -> _Node:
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
        return root

    def as_python(self) -> str:
        """Stand identifiers in for names, which may be dotted (as in R), quoted or keywords."""

        def stand_in(match: re.Match[str]) -> str:
            name = match[1] or match[0]
            is_name = name in self.known or (self.open and name not in ("and", "or"))
            if match[1] is None and not is_name:
                return name
            key = f"_{len(self.quoted)}_"
            self.quoted[key] = name
            return key

        text = re.sub(r"`([^`]+)`|(?<![\w.])[^\W\d][\w.]*", stand_in, self.text)
        return " ".join(text.replace("^", "**").replace("≤", "<=").replace("≥", ">=").split())

    def fault(self, cause: str) -> InputError:
        return InputError(f"{self.where}: {cause}{'' if cause[-1] in '.?' else '.'}")

    def condition(self, node: ast.expr, depth: int) -> _Node:
        if isinstance(node, ast.BoolOp):
            parts = [self.condition(value, depth + 1) for value in node.values]
            self.either |= isinstance(node.op, ast.Or)
            return _fold(_JOINS[type(node.op)], parts)
        if isinstance(node, ast.Compare) and all(type(op) in _VIOLATIONS for op in node.ops):
            sides = [self.quantity(side, depth + 1) for side in (node.left, *node.comparators)]
            tests = [_VIOLATIONS[type(op)] for op in node.ops]
            links = [_fold(test, sides[i : i + 2]) for i, test in enumerate(tests)]
            names = [self.names_in(side) for side in (node.left, *node.comparators)]
            self.links += links
            self.link_names += [a | b for a, b in itertools.pairwise(names)]
            return _fold(np.maximum, links)
        raise self.fault("it must compare two quantities with <, <=, >, >=, == or !=")

    def names_in(self, node: ast.expr) -> frozenset[str]:
        named = (each for each in ast.walk(node) if isinstance(each, ast.Name | ast.Attribute))
        return (
            frozenset(self.quoted.get(text, text) for text in map(ast.unparse, named)) & self.used
        )

    def quantity(self, node: ast.expr, depth: int) -> _Node:
        if depth > MAX_DEPTH:
            raise self.fault(f"it nests more than {MAX_DEPTH} operations. Split it")
        match node:
            case ast.Constant(value=int() | float() as value) if abs(value) < 1e308:
                return lambda _: np.float64(value)
            case ast.Name() | ast.Attribute():
                written = ast.unparse(node)
                name = self.quoted.get(written, written)
                if name not in self.known and not self.open:
                    hint = did_you_mean(name, sorted(self.known))
                    raise self.fault(f"{name!r} is not known. {hint}")
                self.used.add(name)
                return lambda columns: columns[name]
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                function = _OPERATORS[type(op)]
                arguments = [left, right]
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                function = _OPERATORS[type(sign)]
                arguments = [operand]
            case ast.Call(ast.Name(called), arguments, []):
                called = self.quoted.get(called, called)
                if called not in _FUNCTIONS:
                    hint = did_you_mean(called, _FUNCTIONS)
                    raise self.fault(f"no function is named {called!r}. {hint}")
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


def _fold(function: Callable[[Array, Array], Array], parts: list[_Node]) -> _Node:
    return lambda columns: functools.reduce(function, [part(columns) for part in parts])
