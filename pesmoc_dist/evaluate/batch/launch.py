"""The record of a trial that runs apart from whoever started it. All that the two share is these files.

    trials/.launches/<trial>.<token>/
        request.pickle   what to run
        handle.json      written last, and deleted first: while it is there, the trial is wanted
        claimed          made by the one supervisor that may run it, which notes in it how long it has run
        supervisor.json  that supervisor's host and process
        interrupted      it was signalled, so whatever the simulation gave is void
        finished         it saw the trial to its end, and the outcome in the trial's folder holds
        job.log          what it and SLURM said

They lie beside the trial's folder, which each attempt makes anew.
"""

from __future__ import annotations

import contextlib
import json
import pickle
import secrets
import shutil
import socket
import time
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from pesmoc_dist.evaluate.messages import Program, TrialRequest
from pesmoc_dist.journal.durable import write_synced

LAUNCHES = ".launches"
REQUEST, HANDLE, SUPERVISOR, LOG = "request.pickle", "handle.json", "supervisor.json", "job.log"
CLAIMED, INTERRUPTED, FINISHED = "claimed", "interrupted", "finished"


@dataclass(frozen=True)
class Handle:
    """What the starter knows of a launch."""

    path: str  # where it was made, which a copy of the run's folder is not
    detach: bool
    job_name: str | None = None  # unique, so that SLURM's queue can be searched for it. None: not a job.
    job_id: str | None = None
    submitted: float | None = None  # when sbatch was last called, whatever came of it


@dataclass(frozen=True)
class Supervisor:
    host: str
    pid: int


class Launch:
    """One attempt at the trial whose folder is `folder`."""

    def __init__(self, path: Path, handle: Handle) -> None:
        self.path, self.handle = path, handle
        self.folder = path.parent.parent / path.stem

    @classmethod
    def create(cls, program: Program, request: TrialRequest) -> Launch:
        """Write down what is to run. Nothing is started yet."""
        spec, folder, token = program.tasks[request.task], request.trial_folder, secrets.token_hex(6)
        path = folder.parent.resolve() / LAUNCHES / f"{folder.name}.{token}"
        job_name = None
        if spec.slurm is not None:
            name = spec.slurm.get("job-name") or spec.slurm.get("job_name") or request.task
            job_name = f"{' '.join(str(name).split())}-{folder.name}-{token}"
        launch = cls(path, Handle(str(path), spec.detach, job_name))
        path.mkdir(parents=True)
        # The environment may hold passwords. The supervisor inherits it instead.
        own = replace(program, tasks={request.task: spec}, environment={})
        try:
            _write(path / REQUEST, pickle.dumps((own, request)))
            launch.note()
        except OSError:
            launch.remove()
            raise
        return launch

    @classmethod
    def open(cls, path: Path) -> Launch | None:
        """None if there is no such launch any more."""
        fields = _read(path / HANDLE)
        return None if fields is None else cls(path, Handle(**fields))

    def note(self, **changes: Any) -> None:
        """Change the handle, on the disk too."""
        self.handle = replace(self.handle, **changes)
        _write(self.path / HANDLE, json.dumps(asdict(self.handle)).encode())

    def work(self) -> tuple[Program, TrialRequest]:
        return pickle.loads((self.path / REQUEST).read_bytes())

    @property
    def is_copy(self) -> bool:
        """Whether the run's folder was copied or moved. Then the process or job does not work for it."""
        try:
            return not self.path.samefile(self.handle.path)
        except FileNotFoundError:
            return True

    @property
    def wanted(self) -> bool:
        """A file server that does not answer is no reason to end a trial."""
        try:
            (self.path / HANDLE).stat()
        except OSError as error:
            return not isinstance(error, FileNotFoundError)
        return True

    def claim(self) -> bool:
        """True for the first to ask, however often the launch was started."""
        try:
            (self.path / CLAIMED).touch(exist_ok=False)
        except FileExistsError:
            return False
        return True

    def note_supervisor(self, pid: int) -> None:
        _write(self.path / SUPERVISOR, json.dumps(asdict(Supervisor(socket.gethostname(), pid))).encode())

    @property
    def supervisor(self) -> Supervisor | None:
        fields = _read(self.path / SUPERVISOR)
        return None if fields is None else Supervisor(**fields)

    def mark(self, name: str) -> bool:
        """Make or touch one of the empty files. False if the disk would not."""
        try:
            (self.path / name).touch()
        except OSError:
            return False
        return True

    def has(self, name: str) -> bool:
        """By a listing, since an NFS client goes on believing that a file it did not find is not there."""
        try:
            return any(entry.name == name for entry in self.path.iterdir())
        except FileNotFoundError:
            return False

    @property
    def silence(self) -> float:
        """Seconds since the supervisor's last sign of life."""
        return time.time() - _modified(self.path / CLAIMED)

    def note_seconds(self, seconds: float) -> None:
        """A sign of life. It is written over the last, so that a kill cannot leave the file empty."""
        if self.mark(CLAIMED):
            with contextlib.suppress(OSError), (self.path / CLAIMED).open("r+") as file:
                file.write(f"{seconds:16.3f}")

    @property
    def seconds(self) -> float | None:
        """How long the supervisor ran, for a trial that it could not time."""
        try:
            return float((self.path / CLAIMED).read_text())
        except (OSError, ValueError):
            return None

    def remove(self) -> None:
        """Forget it. A supervisor that still runs notices, and ends its trial."""
        (self.path / HANDLE).unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            if self.handle.job_name and (self.path / LOG).stat().st_size:
                (self.path / LOG).replace(self.folder / "slurm.log")
        shutil.rmtree(self.path, ignore_errors=True)


def launches(trials: Path) -> list[Launch]:
    """All that were started in this folder of trials, and whose outcomes nobody has taken."""
    paths = sorted((trials.resolve() / LAUNCHES).glob("*.*"))
    return [launch for path in paths if (launch := Launch.open(path))]


def find(folder: Path) -> Launch | None:
    """The launch of the trial with this folder."""
    paths = (folder.parent.resolve() / LAUNCHES).glob(f"{folder.name}.*")
    return next(filter(None, map(Launch.open, paths)), None)


def _write(path: Path, content: bytes) -> None:
    """Whole or not at all, even across a power cut."""
    draft = path.with_suffix(".tmp")
    write_synced(draft, content)
    draft.replace(path)


def _read(path: Path) -> dict[str, Any] | None:
    try:
        return dict(json.loads(path.read_bytes()))
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None


def _modified(path: Path) -> float:
    try:
        return path.stat().st_mtime
    except FileNotFoundError:
        return 0.0
