"""Cores and threads for a step that runs `mpirun`.

Each `mpirun` believes that it has the machine to itself, and binds its first rank to the first core. So
its own binding is turned off. If CPUs were reserved, the step as a whole is pinned to that many cores,
which no other such step holds.
"""

from __future__ import annotations

import contextlib
import fcntl
import itertools
import os
import re
import shlex
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path

from pesmoc_dist.evaluate.batch.allocation import CPUS, TASKS, per_node, with_slots
from pesmoc_dist.evaluate.messages import RESERVED_CPUS, THREADS

NO_BINDING = {
    "OMPI_MCA_hwloc_base_binding_policy": "none",  # Open MPI 4
    "PRTE_MCA_hwloc_default_binding_policy": "none",  # Open MPI 5
    "I_MPI_PIN": "off",  # Intel MPI. MPICH binds nothing unless asked.
}
LAUNCHER = re.compile(
    r"(?<![\w.-])(?:mpirun|mpiexec)(?:\.(?:openmpi|mpich|hydra))?['\"]?(?=[\s;&|]|$)(?=(.*))"
)
WORD = re.compile(r"""[;&|]|(?:\$\([^)]*\)|"[^"]*"|'[^']*'|[^\s;&|])+""")
RANKS = ("n", "np", "c")
# The options of Open MPI and of Hydra that take values, and how many. Any other word is the solver.
VALUES = dict.fromkeys(("mca", "gmca", "omca", "prtemca", "pmixmca", "gpmixmca", "env", "genv"), 2)
VALUES |= dict.fromkeys(
    re.findall(
        r"\S+",
        """x H N f host hosts hostfile machinefile default-hostfile rf rankfile cf cartofile am tune app
        map-by rank-by bind-to binding membind cpu-list cpu-set cpus-per-proc cpus-per-rank ppr ppn perhost
        npernode npersocket wd wdir path prefix stdin timeout output output-filename outfile-pattern
        errfile-pattern display report-pid report-uri launch-agent launcher launcher-exec bootstrap rmk iface
        envlist genvlist preload-files runtime-options personality ompi-server max-restarts""",
    ),
    1,
)
OPTIONS_IN_A_VARIABLE = re.compile(r"\$\{?\w*(FLAG|OPT|ARG)", re.IGNORECASE)
COMMENT = re.compile(r"^\s*#.*", re.MULTILINE)
LONGEST_SCRIPT = 2**16
# Not the temporary folder, which a batch system or the user may set anew for each job.
LOCKS = Path("/tmp")


@contextlib.contextmanager
def own_cores(
    argv: Sequence[str],
    environment: Mapping[str, str],
    folder: Path,
    *,
    chosen: Collection[str] = (),
    own_job: bool = False,
) -> Iterator[dict[str, str]]:
    """Pin the calling thread, and so the step that it starts, if that step runs `mpirun`.

    Args:
        argv: The step's command.
        environment: The variables that it would get.
        folder: Where it runs.
        chosen: The variables that the task's `env` sets, which are never changed.
        own_job: Whether the trial is a SLURM job.

    Yields:
        The variables to give it.
    """
    ranks = count_ranks(argv, folder)
    tasks = sum(per_node(environment.get(TASKS, "")))
    environment = with_slots(environment, ranks, own_job=own_job)
    if ranks is None:
        yield environment
        return
    reserved = _count(environment.get(RESERVED_CPUS))
    environment = NO_BINDING | environment
    if THREADS not in chosen and environment.get(THREADS, "") in ("", str(reserved)):
        environment[THREADS] = str(max(1, reserved // ranks) if ranks else 1)
    elif THREADS not in chosen and own_job and ranks > tasks > 0:  # they share the tasks' CPUs
        share = max(1, sum(per_node(environment.get(CPUS, ""))) // ranks)
        environment[THREADS] = str(min(share, _count(environment[THREADS]) or share))
    needed = ranks * max(1, _count(environment.get(THREADS)))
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
    words = [word.strip("'\"") for word in WORD.findall(arguments)]
    launch = itertools.takewhile(lambda word: word not in (";", "&", "|"), words)
    counts = [_ranks_of_program(part) for colon, part in itertools.groupby(launch, ":".__eq__) if not colon]
    return sum(counts) if all(counts) else 0


def _ranks_of_program(words: Iterator[str]) -> int:
    """Only the options before the solver's name are the launcher's."""
    for word in words:
        if not word.startswith("-") and not OPTIONS_IN_A_VARIABLE.match(word):
            break
        option, equals, value = word.lstrip("-").partition("=")
        if option in RANKS:
            return _count(value or next(words, ""))
        for _ in range(0 if equals else VALUES.get(option, 0)):
            next(words, None)
    return 0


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
