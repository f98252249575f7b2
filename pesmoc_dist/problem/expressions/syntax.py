"""From an expression's text to a tree in which every name is one that the config knows."""

from __future__ import annotations

import ast
import math
import re
import unicodedata
from collections.abc import Callable, Collection
from typing import Any, TypeGuard

import numpy as np

from pesmoc_dist.problem import limits
from pesmoc_dist.problem.errors import ProblemError, shown, suggestion

DEPTH = 250
CONSTANTS = {"pi": math.pi, "e": math.e, "true": True, "false": False}
# What makes one number of a curve. Each point counts alike.
REDUCTIONS: dict[str, Callable[[Any], Any]] = {
    "rms": lambda values: np.sqrt(np.mean(np.square(values))),
    "mean": np.mean,
    "min": np.min,
    "max": np.max,
}
_WORD = r"`[^`]+`|[^\W\d]\w*"
# Quoted text is matched only so that the words within it are left alone.
NAME = re.compile(rf"""'[^']*'|"[^"]*"|(?<![\w.])(?P<head>{_WORD})(?:\.(?P<column>{_WORD}))?""")


def _remedy(source: str) -> str:
    if re.search(r"(?<![<>=!])=(?![=<>])", source):
        return "Write == for an equality, as in 'a + b == 1'."
    if re.search(r"(?<![\w.])\d[\d.]* *(?!(?:and|or|if|else|in|not)\b|[eE][-+]?\d)[^\W\d]", source):
        return "Leave out a number's unit, and write * for a product, as in '2 * a <= 4'."
    return "Write it as in 'a * b <= 4' or 'a == b', with `backticks` around a name that is no plain word."


def parse(text: str, known: Collection[str], unknown: str | None) -> ast.expr:
    """The tree. `unknown` is the message for a name that is not `known`, with {name} and {suggestion}.

    With None, any name will do.
    """
    if len(text) > limits.EXPRESSION_LENGTH:
        raise ProblemError(f"there are over {limits.EXPRESSION_LENGTH:,} characters. Split it up.")
    source, aliases = _with_plain_names(text, known)
    try:
        tree = ast.parse(source.replace("\n", " ").strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ProblemError(f"the syntax is wrong. {_remedy(source)}") from None
    _check_depth(tree)
    for node in _value_names(tree):
        node.id = aliases.get(node.id, node.id)
        if unknown and node.id not in known and node.id not in CONSTANTS:
            raise ProblemError(unknown.format(name=shown(node.id), suggestion=suggestion(node.id, known)))
    return tree


def _with_plain_names(text: str, known: Collection[str]) -> tuple[str, dict[str, str]]:
    """The text with an identifier for each quoted name and catalogue column, and what each stands for."""
    # Python normalises identifiers: a micro sign comes back as a Greek mu.
    aliases = {unicodedata.normalize("NFKC", name): name for name in known} | {name: name for name in known}

    def replaced(match: re.Match[str]) -> str:
        name = ".".join(part.strip("`") for part in match.groups() if part)
        is_column = match["column"] and any(other.startswith(match["head"] + ".") for other in known)
        if not match["head"] or not (is_column or "`" in match[0]):
            return match[0]
        aliases[alias := f"_{len(aliases)}"] = name
        return f" {alias} "

    return NAME.sub(replaced, text), aliases


def _check_depth(tree: ast.expr) -> None:
    level: list[ast.AST] = [tree]
    for _ in range(DEPTH):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    if level:
        raise ProblemError(f"over {DEPTH} operations are nested. Split it up.")


def is_reduction(node: ast.AST) -> bool:
    match node:
        case ast.Call(ast.Name(id=name), [_], []):
            return name in REDUCTIONS
    return False


def names_in(tree: ast.expr, *, reduced: bool = True) -> list[str]:
    """The names whose values the tree uses. Without `reduced`, only those outside its reductions."""
    left_out = set() if reduced else {n for c in ast.walk(tree) if is_reduction(c) for n in ast.walk(c)}
    return list(dict.fromkeys(node.id for node in _value_names(tree) if node not in left_out))


def names_under_kinks(tree: ast.expr) -> list[str]:
    """The names in whose values the expression may have a kink or a step."""
    return list(dict.fromkeys(name for node in ast.walk(tree) if _is_kink(node) for name in names_in(node)))


def _is_kink(node: ast.AST) -> TypeGuard[ast.expr]:
    match node:
        case ast.Call(ast.Name(id=name)):
            return name in ("abs", "min", "max", "floor", "ceil", "round")
        case ast.BinOp(op=op):
            return isinstance(op, ast.FloorDiv | ast.Mod)
    return isinstance(node, ast.Compare)


def _value_names(tree: ast.expr) -> list[ast.Name]:
    called = [node.func for node in ast.walk(tree) if isinstance(node, ast.Call)]
    return [node for node in ast.walk(tree) if isinstance(node, ast.Name) and node not in called]
