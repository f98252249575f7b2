"""`require` expressions: a small part of Python's syntax, evaluated on whole columns of designs.

Nothing is compiled or executed, and all arithmetic is in floats, so no expression can reach an object or
take long. A truth is 1 or 0. What Python would refuse, such as 1 / 0, is NaN, and rules the design out.
"""

from __future__ import annotations

import ast
import math
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pesmoc_dist.problem import limits
from pesmoc_dist.problem.errors import ProblemError, listed, shown, suggestion
from pesmoc_dist.problem.parameters import Categorical, Parameter

Columns = Mapping[str, NDArray[Any]]

DEPTH = 250
CONSTANTS = {"pi": math.pi, "e": math.e, "true": True, "false": False}
ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: lambda truth: 1.0 - np.abs(np.sign(truth)),
}
ORDERINGS = {ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal}
OF_ONE: dict[str, Callable[..., Any]] = {
    name: getattr(np, name)
    for name in ["abs", "sqrt", "exp", "log", "log2", "log10", "sin", "cos", "tan", "floor", "ceil", "round"]
}
OF_MANY: dict[str, Callable[..., Any]] = {"min": np.minimum, "max": np.maximum}


class Requirement:
    """One expression, checked against the parameters when it is made."""

    def __init__(self, text: str, parameters: Sequence[Parameter]) -> None:
        self.text = text
        self.parameters: dict[str, Parameter] = {}  # those that it uses, by their names in the tree
        try:
            self._tree = self._parse({parameter.name: parameter for parameter in parameters})
            self.holds({p.name: p.decode(np.zeros((1, p.width))) for p in self.parameters.values()})
        except ProblemError as error:
            raise ProblemError(f"require: in {shown(text)}, {error}") from None

    def holds(self, columns: Columns) -> NDArray[np.bool_]:
        """For each design, from the values (n,) of the parameters that the expression uses."""
        with np.errstate(all="ignore"):
            return np.abs(self._number(self._tree, columns)) > 0

    def _parse(self, known: Mapping[str, Parameter]) -> ast.expr:
        if len(self.text) > limits.EXPRESSION_LENGTH:
            raise ProblemError(f"there are over {limits.EXPRESSION_LENGTH:,} characters. Split it up.")
        # Python normalises identifiers: a micro sign comes back as a Greek mu.
        aliases = {unicodedata.normalize("NFKC", name): name for name in known} | {n: n for n in known}

        def unquote(match: re.Match[str]) -> str:
            aliases[alias := f"_{len(aliases)}"] = match[1]
            return f" {alias} "

        try:
            source = re.sub(r"`([^`]+)`", unquote, self.text).replace("\n", " ").strip()
            tree = ast.parse(source, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise ProblemError(
                "the syntax is wrong. Write a comparison such as 'a * b <= 4' or 'a == b', "
                "with `backticks` around a name that is no plain word."
            ) from None
        _check_shape(tree)
        called = [node.func for node in ast.walk(tree) if isinstance(node, ast.Call)]
        for node in ast.walk(tree):
            if isinstance(node, ast.Name) and node not in called:
                name = aliases.get(node.id, node.id)
                if name in known:
                    self.parameters[node.id] = known[name]
                elif node.id not in CONSTANTS:
                    raise ProblemError(
                        f"{shown(name)} is no parameter. {suggestion(name, known)} "
                        "Text needs quotes, and a limit on an output belongs under constraints."
                    )
        if not self.parameters:
            raise ProblemError("no parameter is used. Name one, or remove the expression.")
        return tree

    def _number(self, node: ast.expr, columns: Columns) -> Any:
        value = self._value(node, columns)
        if _is_text(self._options(node)):
            raise ProblemError(f"{shown(ast.unparse(node))} is text. Compare it with ==, != or in.")
        try:
            number = np.asarray(value, dtype=float)
        except OverflowError:
            raise ProblemError("a number is too large. Use a smaller one.") from None
        return np.where(np.isfinite(number), number, np.nan)

    def _value(self, node: ast.expr, columns: Columns) -> Any:
        def number(child: ast.expr) -> Any:
            return self._number(child, columns)

        match node:
            case ast.Constant(value=int() | float() | str() as value):
                return value
            case ast.Name(id=name):
                return columns[self.parameters[name].name] if name in self.parameters else CONSTANTS[name]
            case ast.BinOp(left, op, right) if type(op) in ARITHMETIC:
                return ARITHMETIC[type(op)](number(left), number(right))
            case ast.BinOp(op=ast.BitXor()):
                raise ProblemError("^ is not a power. Write ** instead.")
            case ast.UnaryOp(op, operand) if type(op) in ARITHMETIC:
                return ARITHMETIC[type(op)](number(operand))
            case ast.BoolOp(op, parts):
                return reduce(_both if isinstance(op, ast.And) else _either, map(number, parts))
            case ast.IfExp(test, body, orelse):
                return _choose(number(test), number(body), number(orelse))
            case ast.Compare(left, ops, rights):
                sides = [self._side(side, columns) for side in [left, *rights]]
                return reduce(_both, map(_compare, sides, ops, sides[1:]))
            case ast.Call(ast.Name(id=name), [argument], []) if name in OF_ONE:
                return OF_ONE[name](number(argument))
            case ast.Call(ast.Name(id=name), [_, _, *_] as arguments, []) if name in OF_MANY:
                return reduce(OF_MANY[name], map(number, arguments))
        raise ProblemError(
            f"{shown(ast.unparse(node))} is not allowed. Use arithmetic, comparisons, and, or, not, "
            f"min(a, b), max(a, b), and these of one number: {listed(OF_ONE)}."
        )

    def _side(self, node: ast.expr, columns: Columns) -> Side | list[Side]:
        if isinstance(node, ast.List | ast.Tuple | ast.Set):
            return [self._single(item, columns) for item in node.elts]
        return self._single(node, columns)

    def _single(self, node: ast.expr, columns: Columns) -> Side:
        options = self._options(node)
        return (self._value if _is_text(options) else self._number)(node, columns), options

    def _options(self, node: ast.expr) -> tuple[Any, ...]:
        """All that a constant or a categorical parameter can be; empty for any other number."""
        if isinstance(node, ast.Constant):
            return (node.value,)
        parameter = self.parameters.get(node.id) if isinstance(node, ast.Name) else None
        return parameter.choices if isinstance(parameter, Categorical) else ()


Side = tuple[Any, tuple[Any, ...]]  # of a comparison: its values, and its options


def _check_shape(tree: ast.expr) -> None:
    if not isinstance(tree, ast.Compare | ast.BoolOp | ast.IfExp | ast.UnaryOp):
        raise ProblemError("nothing is compared. Write a comparison such as 'a * b <= 4'.")
    level: list[ast.AST] = [tree]
    for _ in range(DEPTH):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    if level:
        raise ProblemError(f"over {DEPTH} operations are nested. Split it up.")


def _is_text(options: tuple[Any, ...]) -> bool:
    return any(isinstance(option, str) for option in options)


def _choose(test: Any, then: Any, otherwise: Any) -> Any:
    return np.where(np.isnan(test), np.nan, np.where(test != 0, then, otherwise))


def _both(first: Any, second: Any) -> Any:
    return _choose(first, second, first)


def _either(first: Any, second: Any) -> Any:
    return _choose(first, first, second)


def _compare(left: Side | list[Side], op: ast.cmpop, right: Side | list[Side]) -> Any:
    if isinstance(left, tuple) and isinstance(right, list) and isinstance(op, ast.In | ast.NotIn):
        found = reduce(_either, (_equal(left, item) for item in right), 0.0)
        return found if isinstance(op, ast.In) else 1.0 - found
    if isinstance(left, tuple) and isinstance(right, tuple):
        if isinstance(op, ast.Eq | ast.NotEq):
            return _equal(left, right) if isinstance(op, ast.Eq) else 1.0 - _equal(left, right)
        if type(op) in ORDERINGS and not _is_text(left[1] + right[1]):
            return np.where(np.isnan(left[0] + right[0]), np.nan, ORDERINGS[type(op)](left[0], right[0]))
    raise ProblemError("a comparison does not fit. Use <, <=, > and >= on numbers, or ==, != and in [...].")


def _equal(left: Side, right: Side) -> Any:
    (a, a_options), (b, b_options) = left, right
    if not _is_text(a_options + b_options):
        return np.where(np.isnan(a + b), np.nan, a == b)
    if not set(a_options) & set(b_options):
        few, many = sorted([a_options, b_options], key=len)
        if not few:
            raise ProblemError(f"the text {shown(many[0])} is compared with a number. Remove its quotes.")
        raise ProblemError(f"{shown(few[0])} is not among the choices. {suggestion(few[0], many)}")
    return np.asarray(np.asarray(a, dtype=object) == np.asarray(b, dtype=object), dtype=float)
