"""The forms that a config's values take, as types for pydantic. Each says what to write instead.

Each also carries its JSON Schema, from which `json_schema.py` puts together that of the whole config.
"""

from __future__ import annotations

import re
import shlex
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, PlainValidator, WrapValidator

from pesmoc_dist.problem import limits, values
from pesmoc_dist.problem.errors import ProblemError, about, shown

Schema = dict[str, Any]

# Readers of YAML 1.1 take 1e-3 for text, so a number may come as text.
NUMBER: Schema = {"type": ["number", "string"], "pattern": r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"}
POSITIVE = NUMBER | {"exclusiveMinimum": 0}
SIZE = POSITIVE | {"pattern": NUMBER["pattern"][:-1] + " ?%?$"}
SCALAR: Schema = {"type": ["string", "number", "boolean"]}
TEXT: Schema = {"type": ["string", "number"]}
DEVIATION: Schema = {
    "type": "object",
    "propertyNames": {"enum": ["sd", "within"]},
    "additionalProperties": SIZE,
}
CASES: Schema = {
    "type": ["object", "array", "string"],
    "additionalProperties": {"type": [*SCALAR["type"], "array"], "items": SCALAR},
    "items": {"type": ["object", "string"], "additionalProperties": SCALAR},
}
DURATION: Schema = {"type": ["number", "string"], "exclusiveMinimum": 0, "examples": ["30s", "10m", "8h"]}
FUNCTION: Schema = {"type": "string", "pattern": r"\S.*:.*\S", "examples": ["simulation.py:simulate"]}
COMMAND: Schema = {"type": ["array", "string"], "items": SCALAR, "minItems": 1}
CHOICES: Schema = {"type": "array", "items": SCALAR, "minItems": 1, "maxItems": limits.CHOICES}
BY_NAME: Schema = {"type": "object", "additionalProperties": SCALAR}
TO_CATALOGUE = "List many parts in a table, with their properties, and write {catalogue: parts.csv}."
NOISE: Schema = {"anyOf": [{"enum": ["learn", "none", False]}, NUMBER | {"minimum": 0}]}


@dataclass(frozen=True, eq=False)
class Form:
    """An annotation that says how a value may be written: to editors, and to pydantic if it can check it."""

    json: Schema | Callable[[Schema], Schema]  # a function gets the schema of the type that is annotated
    validator: PlainValidator | BeforeValidator | WrapValidator | None = None

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        if self.validator is None:
            return handler(source)
        return self.validator.__get_pydantic_core_schema__(source, handler)


def either(*forms: Schema) -> Schema:
    return {"anyOf": list(forms)}


def single(read: Callable[[Any], Any], json: Schema) -> Form:
    return Form(json, PlainValidator(read))


def one_of(*words: str, **synonyms: str) -> Form:
    return single(values.one_of(*words, **synonyms), {"enum": [*words, *synonyms]})


def whole(low: int, high: int) -> Form:
    json = NUMBER | {"type": ["integer", "string"], "minimum": low, "maximum": high}
    return single(values.whole_within(low, high), json)


def share(what: str) -> Form:
    def read(value: Any) -> float:
        if str(value).endswith("%") or not 0 < (result := values.number(value)) < 1:
            raise ProblemError(f"{shown(value)} is out of range. Use {what}.")
        return result

    return single(read, POSITIVE | {"exclusiveMaximum": 1})


def items(value: Any, most: int) -> list[Any]:
    """A lone item stands for a list of one."""
    if isinstance(value, set | frozenset):
        raise ProblemError(f"{shown(value)} has no fixed order. Use a list.")
    found = value if isinstance(value, list | tuple | range | np.ndarray) else [value]
    if len(found) > most:
        raise ProblemError(f"{len(found):,} entries are too many. The limit is {most:,}.")
    return list(found)


def several(most: int) -> Form:
    return Form(lambda array: either(array, array["items"]), BeforeValidator(lambda v: items(v, most)))


def named(most: int, example: str, least: int = 0) -> Form:
    def read(value: Any) -> dict[str, Any]:
        if not isinstance(value, Mapping) or len(value) < least:
            raise ProblemError(f"{shown(value)} does not fit. Give each entry by its name, as in {example}.")
        if len(value) > most:
            raise ProblemError(f"{len(value):,} entries are too many. The limit is {most:,}.")
        return {values.name(key): entry for key, entry in value.items()}

    return Form(lambda mapping: mapping | {"minProperties": least}, BeforeValidator(read))


def _choice_list(value: Any) -> Any:
    if isinstance(value, str):
        raise ProblemError(f"{shown(value)} is one piece of text. Write a list, such as [a, b].")
    if isinstance(value, list | tuple | range | np.ndarray) and len(value) > limits.CHOICES:
        raise ProblemError(
            f"{len(value):,} entries are too many. The limit is {limits.CHOICES:,}. {TO_CATALOGUE} "
            "For evenly spaced numbers, give low, high and step."
        )
    return value


def _formats(value: Any) -> str | dict[str, str]:
    if not isinstance(value, Mapping):
        return values.text(value)
    return {values.name(header): values.text(spec) for header, spec in value.items()}


def _scalar(value: Any, as_text: Callable[[Any], str], refusal: str) -> Any:
    if isinstance(value := values.python_scalar(value), str):
        return as_text(value)
    if not isinstance(value, int | float):
        raise ProblemError(f"{shown(value)} {refusal}")
    values.number(+value)
    return value


def choice(value: Any) -> Any:
    return _scalar(value, values.name, "cannot be a choice. Use a number, true, false or text in quotes.")


def _size(value: Any) -> tuple[float, bool]:
    """The number, and whether it is a percentage."""
    percent = isinstance(value, str) and value.rstrip().endswith("%")
    try:
        return values.positive(value.rstrip()[:-1].strip() if percent else value), percent
    except ProblemError:
        raise ProblemError(
            f"{shown(value)} is no size. Write a number above 0, such as 0.05 or 3%."
        ) from None


def _scatter(value: Any) -> tuple[float, bool, bool]:
    """Its `_size`, and whether it is uniform."""
    if isinstance(value, Mapping) and list(value) not in (["within"], ["sd"]):
        raise ProblemError(f"{shown(value)} does not fit. Write an sd, such as 3%, or {{within: 0.1}}.")
    form = value if isinstance(value, Mapping) else {"sd": value}
    return *_size(*form.values()), "within" in form


def _seed_name(value: Any) -> str:
    if not isinstance(value, str):
        raise ProblemError(
            f"{shown(value)} is no name. Say under which name each trial gets a seed of its own, as in "
            "seed: draw. A fixed number belongs under constants."
        )
    return values.name(value)


def _function_name(value: Any) -> str | Callable[..., Any]:
    if callable(value):
        return value
    if not isinstance(value, str) or not all(part.strip() for part in value.rpartition(":")):
        raise ProblemError(f"{shown(value)} names no function. Write file.py:name or module:name.")
    return values.text(value)


def command_words(value: Any) -> Any:
    try:
        words = shlex.split(value) if isinstance(value, str) else value
    except ValueError:
        words = []
    if not isinstance(words, list | tuple) or not words or words[0] == "":
        raise ProblemError(f"{shown(value)} is not a command. Write a list such as [solver, input.txt].")
    if isinstance(value, str) and {"|", ">", ">>", "<", "&&", "||", ";", "2>&1"} & set(words):
        raise ProblemError(f"{shown(value)} needs a shell, and commands run without one. Put it in a script.")
    return words


def _command_list(value: Any) -> Any:
    if not isinstance(value, list | tuple) or not value:
        raise ProblemError(f"{shown(value)} is no list of commands. Write [[mesher, in.geo], [solver, in]].")
    return value


def _environment(value: dict[str, str]) -> dict[str, str]:
    if wrong := [name for name in value if "=" in name]:
        raise ProblemError(f"{shown(wrong[0])} cannot name a variable. Write {{NAME: value}}.")
    return value


def _slurm_options(value: Any) -> dict[str, Any] | None:
    if isinstance(value, bool):
        return {} if value else None
    if not isinstance(value, Mapping):
        raise ProblemError(f"{shown(value)} does not fit. Give sbatch's long options, as in {{nodes: 4}}.")
    options = {}
    for key, setting in value.items():
        if not re.fullmatch(r"[a-z][a-z0-9_-]+", str(key)):
            raise ProblemError(f"{shown(key)} is no long option of sbatch. Write it as in {{nodes: 4}}.")
        if setting is not None:
            with about(key):
                options[key] = setting if isinstance(setting, int) else values.name(setting)
    return options


def _one_group(value: Any) -> str:
    try:
        groups = re.compile(pattern := values.text(value)).groups
    except (re.error, RecursionError, OverflowError) as error:
        raise ProblemError(f"{shown(value)} is no regular expression ({error}). Mend it.") from None
    if groups != 1:
        raise ProblemError(
            f"{shown(value)} has {groups} groups. Put one pair of brackets around the number, "
            r"as in 'mass = (\S+)', and write any others as (?:...)."
        )
    return pattern


def _header_or_number(value: Any) -> str | int:
    return values.name(value) if isinstance(value, str) else values.whole_within(1, 10**6)(value)


def _wanted_cells(value: Any) -> dict[str, str]:
    if not isinstance(value, Mapping) or not value:
        raise ProblemError(f"{shown(value)} does not fit. Give a column and its value, as in {{field: p}}.")
    return {str(_header_or_number(column)): values.name(cell) for column, cell in value.items()}


def _table(value: Any) -> str | int:
    if isinstance(value, str) and not value.isdecimal():
        return "last" if values.one_of("last", "first")(value) == "last" else 1
    return values.whole_within(1, 10**6)(value)


def _constant(value: Any) -> Any:
    return _scalar(value, values.text, "cannot be a constant. Use a number, true, false or text.")


def _inside(value: Any) -> str:
    path = PurePosixPath(text := values.text(value))
    if not text or path.is_absolute() or ".." in path.parts:
        raise ProblemError(f"{shown(value)} is not within the trial's folder. Give a path relative to it.")
    return text


def _function_or(value: Any, otherwise: Callable[[Any], Any]) -> Any:
    return _function_name(value) if isinstance(value, str) or callable(value) else otherwise(value)


Number = Annotated[float, single(values.number, NUMBER)]
Positive = Annotated[float, single(values.positive, POSITIVE)]
Duration = Annotated[float, single(values.duration, DURATION)]
Truth = Annotated[bool, single(values.truth, {"enum": [True, False, "yes", "no", "on", "off"]})]
Text = Annotated[str, single(values.text, TEXT)]
Name = Annotated[str, single(values.name, TEXT)]
Inside = Annotated[str, single(_inside, TEXT)]
Pattern = Annotated[str, single(_one_group, TEXT)]
Column = Annotated[Any, single(_header_or_number, TEXT)]
Table = Annotated[Any, single(_table, TEXT)]
Cells = Annotated[Any, single(_wanted_cells, BY_NAME)]
Formats = Annotated[Any, single(_formats, either(TEXT, BY_NAME))]
Function = Annotated[Any, single(_function_name, FUNCTION)]
Slurm = Annotated[Any, single(_slurm_options, {"type": ["object", "boolean"]})]
Choice = Annotated[Any, single(choice, SCALAR)]
Choices = Annotated[list[Choice], several(limits.CHOICES), Form(CHOICES, BeforeValidator(_choice_list))]
Paths = Annotated[list[Text], several(1_000)]
Command = Annotated[list[Text], Form(COMMAND, BeforeValidator(command_words))]
Steps = Annotated[
    list[Command], several(100), Form({"type": "array", "items": COMMAND}, BeforeValidator(_command_list))
]
Setting = Annotated[str, single(values.text, SCALAR)]
Variables = Annotated[dict[str, Setting], named(1_000, "{OMP_NUM_THREADS: 4}"), AfterValidator(_environment)]
Constants = Annotated[dict[str, Annotated[Any, single(_constant, SCALAR)]], named(1_000, "{cells: 40}")]
StandIns = Annotated[dict[str, Annotated[list[Number], several(1_000)]], named(1_000, "{drag: [-1, 0]}")]
SeedName = Annotated[str, single(_seed_name, {"type": "string"})]
Size = Annotated[Any, single(_size, SIZE)]
Scatter = Annotated[Any, single(_scatter, either(SIZE, DEVIATION))]
Evaluations = Annotated[int, whole(1, limits.EVALUATIONS)]
Parallel = Annotated[int, whole(1, limits.PARALLEL)]
Samples = Annotated[int, whole(1, limits.SAMPLES)]
Seed = Annotated[int, whole(0, 2**63 - 1)]
OR_FUNCTION = Form(lambda other: either(other, FUNCTION), WrapValidator(_function_or))

# These are checked later, when it is known what they belong to.
Value = Annotated[Any, Form(SCALAR)]
Cases = Annotated[Any, Form(CASES)]
Design = Annotated[Any, Form({"type": "object"})]
Resources = Annotated[dict[str, Annotated[Any, Form(TEXT)]], named(100, "{cpus: 4, memory: 8GB}")]
Noise = Annotated[Any, Form(either(NOISE, {"type": "object", "additionalProperties": NOISE}))]
