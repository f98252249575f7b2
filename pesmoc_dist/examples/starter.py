"""The first problem of a new user: a config and its function, to run as they are and then to edit."""

from __future__ import annotations

import json
import os
import re
from importlib.resources import files
from pathlib import Path

from pesmoc_dist.examples.starter_command import fill_in
from pesmoc_dist.problem import ProblemError, limits
from pesmoc_dist.problem.config.json_schema import schema_text

CONFIG, FUNCTION = "problem.yaml", "simulation.py"
SCHEMA = "problem.schema.json"  # the config's first line points editors to it


def write_starter(folder: Path, *, command: str | None = None) -> list[Path]:
    """Write a config into the folder, with a function or for this command. Nothing is ever overwritten.

    Returns the files that are the user's to edit, the config first.
    """
    if command is None:
        texts = {folder / name: _packaged(name, folder) for name in (CONFIG, FUNCTION)}
    else:
        texts = {folder / CONFIG: fill_in(_packaged("command.yaml", folder), command, folder)}
    for target in texts:
        if os.path.lexists(target):
            raise ProblemError(f"{target} exists already. Choose another folder, or move that file away.")
    schema = {} if os.path.lexists(folder / SCHEMA) else {folder / SCHEMA: schema_text()}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for target, text in (texts | schema).items():
            with target.open("x", encoding="utf-8", errors="surrogateescape") as file:
                file.write(text)
    except OSError as error:
        raise ProblemError(
            f"{folder} cannot be written to ({error.strerror}). Choose another folder."
        ) from None
    return list(texts)


def _packaged(name: str, folder: Path) -> str:
    text = (files(__package__) / "starter_files" / name).read_text(encoding="utf-8")
    return text.replace('name: "problem"', f"name: {_name(folder)}")


def _name(folder: Path) -> str:
    """The folder's name, as YAML. Were all starters called problem, one would resume another's run."""
    plain = re.sub(r"[^\w.-]+", "_", folder.resolve().name)[: limits.NAME_LENGTH]
    return json.dumps(plain or "problem", ensure_ascii=False)
