"""Cores and threads for a step that runs `mpirun`.

Each `mpirun` believes that it has the machine to itself, and binds its first rank to the first core. So
its own binding is turned off. If CPUs were reserved, the step as a whole is pinned to that many cores,
which no other such step holds.
"""

from __future__ import annotations

import contextlib
import fcntl
import os
import re
import shlex
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path

from pesmoc_dist.evaluate.messages import RESERVED_CPUS, THREADS

NO_BINDING = {
    "OMPI_MCA_hwloc_base_binding_policy": "none",  # Open MPI 4
    "PRTE_MCA_hwloc_default_binding_policy": "none",  # Open MPI 5
    "I_MPI_PIN": "off",  # Intel MPI. MPICH binds nothing unless asked.
}
# How many ranks Open MPI allows on this machine, and starts if it is given no number.
SLOTS = "OMPI_MCA_orte_set_default_slots"
LAUNCHER = re.compile(r"(?<![\w.-])(?:mpirun|mpiexec)(?:\.(?:openmpi|mpich|hydra))?(?=[\s'\"]|$)(.*)")
RANKS = re.compile(r"\s--?(?:n|np|c)[\s=]+(\d+)\b")
COMMENT = re.compile(r"^\s*#.*", re.MULTILINE)
LONGEST_SCRIPT = 2**16
# Not the temporary folder, which a batch system or the user may set anew for each job.
LOCKS = Path("/tmp")


@contextlib.contextmanager
def own_cores(
    argv: Sequence[str], environment: Mapping[str, str], folder: Path, *, chosen: Collection[str] = ()
) -> Iterator[dict[str, str]]:
    """Pin the calling thread, and so the step that it starts, if that step runs `mpirun`.

    Args:
        argv: The step's command.
        environment: The variables that it would get.
        folder: Where it runs.
        chosen: The variables that the task's `env` sets, which are never changed.

    Yields:
        The variables to give it.
    """
    ranks = count_ranks(argv, folder)
    if ranks is None:
        yield dict(environment)
        return
    reserved = _count(environment.get(RESERVED_CPUS))
    environment = NO_BINDING | dict(environment)
    if THREADS not in chosen and environment.get(THREADS, "") in ("", str(reserved)):
        environment[THREADS] = str(max(1, reserved // ranks) if ranks else 1)
    needed = ranks * max(1, _count(environment.get(THREADS)))
    if reserved and not ranks:
        environment.setdefault(SLOTS, str(reserved))
    if needed > reserved > 0:
        note = f"pesmoc: this step runs {needed} threads on {reserved} reserved CPUs. Raise resources.cpus.\n"
        os.write(2, note.encode())
    with _pinned(max(reserved, needed)) if reserved else contextlib.nullcontext():
        yield environment


def count_ranks(argv: Sequence[str], folder: Path) -> int | None:
    """The ranks that a command or its script starts: 0 if it does not say, and None without `mpirun`."""
    texts = [shlex.join(argv), *(_script(folder / word) for word in argv[:2])]
    launches = [line for text in texts for line in LAUNCHER.findall(text)]
    return max(map(_ranks_of, launches), default=None)


def _ranks_of(arguments: str) -> int:
    """A lone colon separates the programs of one launch."""
    return sum(int(match[1]) for part in arguments.split(" :") if (match := RANKS.search(" " + part)))


def _script(path: Path) -> str:
    with contextlib.suppress(OSError, ValueError):
        if path.is_file() and path.stat().st_size <= LONGEST_SCRIPT:
            text = path.read_text(errors="replace")
            if text.startswith("#!") or path.suffix == ".sh":
                return COMMENT.sub("", text).replace("\\\n", " ")
    return ""


def _count(text: str | None) -> int:
    return int(text) if text and text.isdecimal() else 0


@contextlib.contextmanager
def _pinned(count: int) -> Iterator[None]:
    """With too few free cores nothing is pinned, and the kernel shares them out."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    allowed = os.sched_getaffinity(0)
    with contextlib.ExitStack() as locks:
        if cores := _take_cores(count, allowed, locks):
            os.sched_setaffinity(0, cores)
            locks.callback(os.sched_setaffinity, 0, allowed)
        yield


def _take_cores(count: int, allowed: Collection[int], locks: contextlib.ExitStack) -> list[int]:
    """Lock so many cores, or none. A lock ends with its process, and counts for all of a user's jobs."""
    folder = LOCKS / f"pesmoc-cores-{os.getuid()}"
    cores: list[int] = []
    with contextlib.suppress(OSError), contextlib.ExitStack() as taken:
        folder.mkdir(mode=0o700, exist_ok=True)
        with (folder / "choosing").open("a") as choosing:  # or two steps could each get half of the rest
            fcntl.flock(choosing, fcntl.LOCK_EX)
            for core in sorted(allowed):
                if len(cores) < count and _lock(folder / str(core), taken):
                    cores.append(core)
            if len(cores) == count:
                locks.push(taken.pop_all())
                return cores
            taken.close()
    return []


def _lock(path: Path, locks: contextlib.ExitStack) -> bool:
    file = path.open("a")
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.close()
        return False
    locks.enter_context(file)
    return True
