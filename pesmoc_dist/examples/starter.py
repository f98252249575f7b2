"""The first problem of a new user: a config and its function, to run as they are and then to edit."""

from __future__ import annotations

import os
from importlib.resources import files
from pathlib import Path

from pesmoc_dist.problem import ProblemError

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
            with target.open("xb") as file:
                file.write((files(__package__) / "starter_files" / target.name).read_bytes())
    except OSError as error:
        raise ProblemError(
            f"{folder} cannot be written to ({error.strerror}). Choose another folder."
        ) from None
    return targets
