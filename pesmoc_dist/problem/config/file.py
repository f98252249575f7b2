"""A YAML or JSON file as plain data, read the way that its writer meant it.

PyYAML parses, but its own rules for values are those of YAML 1.1, where `no` is false, `1e-3` is text and
`010` is eight, and it lets a duplicate key win silently. So values are built here, from its nodes.
A reader of YAML 1.2 would not do either: it turns the argument `1.10` into 1.1, and the choice `007` into 7.
"""

from __future__ import annotations

import json
import logging
import re
from pathlib import Path
from typing import Any

import yaml

from pesmoc_dist.problem import limits
from pesmoc_dist.problem.errors import ProblemError, shown
from pesmoc_dist.problem.text import WESTERN, decode, read_bytes

WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,300})")
FLOAT = re.compile(r"[-+]?([0-9]+\.[0-9]*|\.[0-9]+|[0-9]+(?=[eE]))([eE][-+]?[0-9]+)?")
# Where 1.10 or `true` is text, to be passed on as written.
VERBATIM = re.compile(
    r"name|tracking\0.*"
    r"|(parameters|uncertain|objectives|constraints)\0[^\0]*\0(unit|format|catalogue|over)"
    r"|cases\0(-\0case|case(\0-)?)"
    r"|formulas\0[^\0]*\0format|parameters\0[^\0]*\0format\0[^\0]*"
    r"|tasks\0[^\0]*\0(command|steps|templates|files|links|keep|pictures|outputs|stdin|after|approximates)(\0-)*"
    r"|tasks\0[^\0]*\0(env\0[^\0]*|read\0[^\0]*\0(file|pattern|key|where\0[^\0]*))"
    r"|tasks\0[^\0]*\0(valid_if|abort_if)(\0-)?\0(prints|file)|curves\0[^\0]*\0(file|where\0[^\0]*)"
)
ITEM = "-"  # in a path, any item of a list
UNTAGGED = "?"
TOO_DEEP = f"values are nested over {limits.NESTING} deep, or an alias holds itself. Write them out flat."


def read_config(path: Path) -> Any:
    text, guess = decode(read_bytes(path, limits.CONFIG_BYTES))
    config = _parse(text, strict_json=path.suffix.lower() == ".json")
    # A wrong guess does no harm in comments, but it would change names.
    if guess and not repr(config).isascii():
        if guess != WESTERN:
            raise ProblemError("the file's encoding is not UTF-8, and cannot be told. Save it as UTF-8.")
        logging.getLogger("pesmoc_dist").warning(
            "%s is not UTF-8 text, and was read as Windows-1252. If names look wrong, save it as UTF-8.", path
        )
    return config


def _parse(text: str, strict_json: bool) -> Any:
    try:
        # JSON is nearly YAML, but for tabs between values and escaped surrogate pairs.
        return json.loads(text, object_pairs_hook=_json_object)
    except RecursionError:
        raise ProblemError(TOO_DEEP) from None
    except ProblemError:
        raise
    except ValueError as error:
        if strict_json and isinstance(error, json.JSONDecodeError) and text.strip():
            raise ProblemError(
                f"line {error.lineno}, column {error.colno}: this is not valid JSON ({error.msg}). "
                "Check the commas, brackets and double quotes there; JSON has no comments."
            ) from None
    return _read_yaml(text.replace("\N{NO-BREAK SPACE}", " "))  # as copied from a web page


def _json_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = {}
    for key, value in pairs:
        if key in mapping:
            raise ProblemError(f"the key {shown(key)} is a duplicate. Keep one, or rename the other.")
        mapping[key] = value
    return mapping


class _Composer(yaml.BaseLoader):
    """Leaves plain scalars untyped, and stops at a depth that the scanner would take long to reach."""

    def resolve(self, kind: Any, value: Any, implicit: Any) -> str:
        return UNTAGGED

    def fetch_flow_collection_start(self, token: Any) -> None:
        if self.flow_level > limits.NESTING:
            raise ProblemError(TOO_DEEP)
        super().fetch_flow_collection_start(token)


def _read_yaml(text: str) -> Any:
    try:
        nodes = list(yaml.compose_all(text, _Composer))
    except RecursionError:
        raise ProblemError(TOO_DEEP) from None
    except yaml.YAMLError as error:
        raise ProblemError(_syntax_fault(error, text)) from None
    documents = [data for node in nodes[:10] if (data := _Builder().build(node, ())) is not None]
    if not documents:
        raise ProblemError("the file is empty. A config needs parameters and objectives; see pesmoc init.")
    if len(documents) > 1:
        raise ProblemError("the file holds several YAML documents. Remove the --- between them.")
    return documents[0]


def _syntax_fault(error: yaml.YAMLError, text: str) -> str:
    if not isinstance(error, yaml.MarkedYAMLError) or error.problem_mark is None:
        line = text.count("\n", 0, getattr(error, "position", 0)) + 1
        return f"line {line}: there is a control character. Remove it, and save the file as UTF-8 text."
    mark, opened = error.problem_mark, error.context_mark
    remedy = "Check the indentation, brackets and quotes"
    remedy += f" from line {opened.line + 1} on." if opened and opened.line < mark.line else " there."
    if "\\t" in str(error.problem):
        remedy = "Use spaces in place of tabs."
    return (
        f"line {mark.line + 1}, column {mark.column + 1}: this is not valid YAML ({error.problem}). {remedy}"
    )


class _Builder:
    """Counts values as it expands aliases, which can otherwise make a tiny file fill the memory."""

    def __init__(self) -> None:
        self.count = 0

    def build(self, node: yaml.Node, path: tuple[str, ...], depth: int = 0) -> Any:
        self.count += 1
        if self.count > limits.CONFIG_VALUES:
            raise ProblemError(
                f"there are too many values once aliases are expanded. The limit is {limits.CONFIG_VALUES:,}."
            )
        if depth > limits.NESTING:
            raise ProblemError(TOO_DEEP)
        tag = node.tag.removeprefix("tag:yaml.org,2002:")
        if tag not in (UNTAGGED, "str", "int", "float", "bool", "null", "seq", "map"):
            raise ProblemError(f"{_line(node)}: the tag {shown(tag)} is not supported. Write a plain value.")
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, path, depth + 1)
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item, (*path, ITEM), depth + 1) for item in node.value]
        if tag == "str" or (getattr(node, "style", None) and tag == UNTAGGED):
            return node.value
        value = unquoted_value(node.value)
        unset = value is None and path[-1:] != (ITEM,)
        return node.value if VERBATIM.fullmatch("\0".join(path)) and not unset else value

    def _mapping(self, node: yaml.MappingNode, path: tuple[str, ...], depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise ProblemError(f"{_line(key)}: a key must be a name. Put quotes around it.")
            if key.value == "<<" and not key.style:
                merged = self._merged(value, path, depth) | merged
            elif key.value in own:
                place = f" under {shown('.'.join(path))}" if path else ""
                raise ProblemError(
                    f"{_line(key)}: the key {shown(key.value)}{place} is a duplicate. "
                    "Keep one, or rename the other."
                )
            else:
                own[key.value] = self.build(value, (*path, key.value), depth)
        return merged | own

    def _merged(self, node: yaml.Node, path: tuple[str, ...], depth: int) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        for source in node.value if isinstance(node, yaml.SequenceNode) else [node]:
            if not isinstance(source, yaml.MappingNode):
                raise ProblemError(f"{_line(node)}: << merges mappings only. Give it an alias of one.")
            merged = self.build(source, path, depth) | merged
        return merged


def _line(node: yaml.Node) -> str:
    return f"line {node.start_mark.line + 1}"


def unquoted_value(text: str) -> Any:
    """What this text stands for in a config, where it has no quotes."""
    if INTEGER.fullmatch(text):
        return int(text)
    return float(text) if FLOAT.fullmatch(text) else WORDS.get(text.lower(), text)
