"""Which of the user's files go out to a node that shares no file system with the coordinator."""

from __future__ import annotations

import itertools
import logging
import os
import site
import sys
import sysconfig
from collections import deque
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from pesmoc_dist.actors.transfer import Entry
from pesmoc_dist.evaluate import sources
from pesmoc_dist.evaluate.messages import Program

log = logging.getLogger("pesmoc_dist")

MB = 2**20
ROOT = Path("/")
# What travels unasked from beside a function. Whatever a task lists always travels.
LARGEST_NEIGHBOUR, ALL_NEIGHBOURS, MOST_NEIGHBOURS = 10 * MB, 50 * MB, 5000
NOT_CODE = {"__pycache__", "node_modules", "runs", "mlruns", "mlartifacts", "mlflow.db", "site-packages"}
# Ray's launcher leaves these in the head's home folder, and the first is the user's ssh key.
NOT_CODE |= {"ray_bootstrap_key.pem", "ray_bootstrap_config.yaml"}
MARKS_OF_NOT_CODE = ("pyvenv.cfg", "conda-meta", "journal.jsonl")


@dataclass(frozen=True)
class Shipment:
    """The files that a node needs, by their paths below `ROOT`."""

    entries: list[Entry]
    listed: list[str]  # the files and folders that tasks name, as opposed to those that lie beside them
    import_path: tuple[str, ...]  # the part of the import path that lies among them


def is_installed(path: Path) -> bool:
    """Whether this belongs to the Python installation, which every node has for itself."""
    homes = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    if "site-packages" in path.parts:  # another environment's, put on the import path
        return True
    return any(path.resolve().is_relative_to(Path(home).resolve()) for home in homes)


def _neighbours(roots: Iterable[Path]) -> Iterator[Path]:
    """Files under these folders, shallow ones first, less hidden ones, environments and runs."""
    folders = deque(dict.fromkeys(roots))
    seen = set(folders)
    while folders and len(seen) < 4 * MOST_NEIGHBOURS:
        try:
            entries = list(itertools.islice(folders.popleft().iterdir(), MOST_NEIGHBOURS))
        except OSError:
            continue
        for path in sorted(set(entries) - seen):
            seen.add(path)
            if path.name.startswith(".") or path.name in NOT_CODE or not os.access(path, os.R_OK):
                continue
            if path.is_file():
                yield path
            elif path.is_dir() and not any(os.path.lexists(path / mark) for mark in MARKS_OF_NOT_CODE):
                folders.append(path)


def _within_limits(paths: Iterable[Path], listed: Collection[Path], *, quiet: bool) -> list[Path]:
    """Modules first, then data, until the parcel is full."""
    taken: list[Path] = []
    left, room = [], ALL_NEIGHBOURS
    for path in sorted(paths, key=lambda path: path.suffix != ".py"):
        if any(path.is_relative_to(source) for source in listed):
            continue
        size = path.stat().st_size
        if size <= min(room, LARGEST_NEIGHBOUR) and len(taken) < MOST_NEIGHBOURS:
            taken.append(path)
            room -= size
        else:
            left.append(path)
    if left and not quiet:
        log.warning(
            "%d large or surplus files, such as %s, are not sent to other nodes. "
            "List those that a task needs under its `files` or `links`.",
            len(left),
            left[0],
        )
    return taken


def shipment(program: Program, *, quiet: bool = False) -> Shipment:
    """What the tasks list and, for Python functions, the modules and data beside them."""
    specs = program.tasks.values()
    listed = {source for spec in specs for source in spec.sources(program.base)}
    roots = [script.parent for spec in specs for script in spec.scripts(program.base)]
    import_path: list[str] = []
    if any(spec.functions for spec in specs):
        import_path = [p for p in program.import_path if Path(p).is_dir() and not is_installed(Path(p))]
        import_path = [p for p in import_path if Path(p) != Path(sys.executable).parent.resolve()]
        roots += [program.base, *map(Path, import_path)]
    paths = {path for source in listed for path in sources.walk(source)}
    paths.update(_within_limits(_neighbours(roots), listed, quiet=quiet))
    names = [str(source.relative_to(ROOT)) for source in listed]
    return Shipment([Entry.of(ROOT, path) for path in sorted(paths)], names, tuple(import_path))


def relocated(program: Program, folder: Path) -> Program:
    """The program for a node on which its shipment lies under `folder` as it lay under `ROOT`."""

    def move(path: Path) -> Path:
        return folder / path.relative_to(ROOT)

    move(program.base).mkdir(parents=True, exist_ok=True)
    specs = {name: spec.moved(move, program.base) for name, spec in program.tasks.items()}
    import_path = tuple(str(move(Path(entry))) for entry in program.import_path)
    return Program(specs, move(program.base), import_path, program.environment)
