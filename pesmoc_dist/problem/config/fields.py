"""The forms that a config's values take, as types for pydantic. Each says what to write instead."""

from __future__ import annotations

import re
import shlex
from collections.abc import Callable, Mapping
from pathlib import PurePosixPath
from typing import Annotated, Any

import numpy as np
from pydantic import (
    BeforeValidator,
    PlainValidator,
)

from pesmoc_dist.problem import limits, values
from pesmoc_dist.problem.errors import ProblemError, about, shown


def several(most: int) -> BeforeValidator:
    """A list; a lone item stands for a list of one."""

    def read(value: Any) -> list[Any]:
        if isinstance(value, set | frozenset):
            raise ProblemError(f"{shown(value)} has no fixed order. Use a list.")
        items = value if isinstance(value, list | tuple | range | np.ndarray) else [value]
        if len(items) > most:
            raise ProblemError(f"{len(items):,} entries are too many. The limit is {most:,}.")
        return list(items)

    return BeforeValidator(read)


def named(most: int, example: str, least: int = 0) -> BeforeValidator:
    def read(value: Any) -> dict[str, Any]:
        if not isinstance(value, Mapping) or len(value) < least:
            raise ProblemError(f"{shown(value)} does not fit. Give each entry by its name, as in {example}.")
        if len(value) > most:
            raise ProblemError(f"{len(value):,} entries are too many. The limit is {most:,}.")
        return {values.name(key): entry for key, entry in value.items()}

    return BeforeValidator(read)


def choice_list(value: Any) -> Any:
    if isinstance(value, str):
        raise ProblemError(f"{shown(value)} is one piece of text. Write a list, such as [a, b].")
    return value


def _choice(value: Any) -> Any:
    if isinstance(value := values.python_scalar(value), str):
        return values.name(value)
    if not isinstance(value, int | float):
        raise ProblemError(f"{shown(value)} cannot be a choice. Use a number, true, false or text in quotes.")
    values.number(+value)
    return value


def function_name(value: Any) -> str | Callable[..., Any]:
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


def share(what: str) -> PlainValidator:
    def read(value: Any) -> float:
        if not 0 < (result := values.number(value)) < 1:
            raise ProblemError(f"{shown(value)} is out of range. Use {what}.")
        return result

    return PlainValidator(read)


def command_list(value: Any) -> Any:
    if not isinstance(value, list | tuple) or not value:
        raise ProblemError(f"{shown(value)} is no list of commands. Write [[mesher, in.geo], [solver, in]].")
    return value


def environment(value: dict[str, str]) -> dict[str, str]:
    if wrong := [name for name in value if "=" in name]:
        raise ProblemError(f"{shown(wrong[0])} cannot name a variable. Write {{NAME: value}}.")
    return value


def slurm_options(value: Any) -> dict[str, Any] | None:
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


def one_group(value: Any) -> str:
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


def header_or_number(value: Any) -> str | int:
    return values.name(value) if isinstance(value, str) else values.whole_within(1, 10**6)(value)


def _inside(value: Any) -> str:
    path = PurePosixPath(text := values.text(value))
    if not text or path.is_absolute() or ".." in path.parts:
        raise ProblemError(f"{shown(value)} is not within the trial's folder. Give a path relative to it.")
    return text


def function_or(value: Any, otherwise: Callable[[Any], Any]) -> Any:
    return function_name(value) if isinstance(value, str) or callable(value) else otherwise(value)


def whole(low: int, high: int) -> PlainValidator:
    return PlainValidator(values.whole_within(low, high))


Number = Annotated[float, PlainValidator(values.number)]
Positive = Annotated[float, PlainValidator(values.positive)]
Duration = Annotated[float, PlainValidator(values.duration)]
Text = Annotated[str, PlainValidator(values.text)]
Name = Annotated[str, PlainValidator(values.name)]
Choice = Annotated[Any, PlainValidator(_choice)]
Paths = Annotated[list[Text], several(1_000)]
Inside = Annotated[str, PlainValidator(_inside)]
Truth = Annotated[bool, PlainValidator(values.truth)]
Command = Annotated[list[Text], BeforeValidator(command_words)]
Evaluations = Annotated[int, whole(1, limits.EVALUATIONS)]
Parallel = Annotated[int, whole(1, limits.PARALLEL)]
Seed = Annotated[int, whole(0, 2**63 - 1)]
