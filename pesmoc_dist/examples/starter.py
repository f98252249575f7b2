"""The first problem of a new user: a config and its function, to run as they are and then to edit."""

from __future__ import annotations

import json
import os
import re
from importlib.resources import files
from pathlib import Path

from pesmoc_dist.problem import ProblemError, limits

NAMES = ("problem.yaml", "simulation.py")


def write_starter(folder: Path) -> list[Path]:
    """Write the starter's files into the folder, the config first. Nothing is ever overwritten."""
    targets = [folder / name for name in NAMES]
    for target in targets:
        if os.path.lexists(target):
            raise ProblemError(f"{target} exists already. Choose another folder, or move that file away.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for target in targets:
            text = (files(__package__) / "starter_files" / target.name).read_text(encoding="utf-8")
            with target.open("x", encoding="utf-8") as file:
                file.write(text.replace('name: "problem"', f"name: {_name(folder)}"))
    except OSError as error:
        raise ProblemError(
            f"{folder} cannot be written to ({error.strerror}). Choose another folder."
        ) from None
    return targets


def _name(folder: Path) -> str:
    """The folder's name, as YAML. Were all starters called problem, one would resume another's run."""
    plain = re.sub(r"[^\w.-]+", "_", folder.resolve().name)[: limits.NAME_LENGTH]
    return json.dumps(plain or "problem", ensure_ascii=False)
