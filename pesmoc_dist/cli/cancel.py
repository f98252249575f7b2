"""`pesmoc cancel`: ending the trials that outlive their coordinator."""

from __future__ import annotations

from pathlib import Path

from pesmoc_dist.cli.terminal import say
from pesmoc_dist.cluster.batch_trials import cancel_on_workers
from pesmoc_dist.evaluate import outcome_file
from pesmoc_dist.evaluate.batch import trials
from pesmoc_dist.evaluate.errors import RunFailed
from pesmoc_dist.evaluate.worker_notes import on_workers
from pesmoc_dist.journal.file import JOURNAL
from pesmoc_dist.journal.lock import FolderBusy, FolderLock
from pesmoc_dist.problem import ProblemError
from pesmoc_dist.problem.wording import counted, some


def cancel_trials(folder: Path, address: str | None) -> None:

    if not (folder / JOURNAL).exists():
        raise ProblemError(f"There is no run in {folder}. Name the run's folder with --out.")
    try:
        lock = FolderLock(folder, "cancel")
    except FolderBusy:
        raise ProblemError(
            f"A coordinator is running in {folder}, and would start its trials again. "
            "Stop it first, by pressing Ctrl-C twice."
        ) from None
    try:
        _end_trials(folder, address)
    finally:
        lock.release()


def _end_trials(out: Path, address: str | None) -> None:

    here = trials.launched(out / "trials")
    folders = {int(folder.name): folder for folder in [*here, *on_workers(out / "trials")]}
    if not folders:
        say(f"No trial of {out} is detached or in SLURM's queue.")
        return
    trials.cancel(here)
    unreached = cancel_on_workers(out, address)
    finished = [id for id in sorted(folders) if (folders[id] / outcome_file.OUTCOME).exists()]
    if ended := sorted(folders.keys() - {*finished, *unreached}):
        say(f"Cancelled {counted(len(ended), 'trial')} ({some(ended)}), which `pesmoc run` would repeat.")
    if finished:
        say(f"{counted(len(finished), 'trial')} ({some(finished)}) had finished, for `pesmoc run` to record.")
    if unreached:
        hosts = ", ".join(sorted(set(unreached.values())))
        raise RunFailed(
            f"{counted(len(unreached), 'trial')} ({some(sorted(unreached))}) may still run on "
            f"{hosts}. Give the --address of the cluster that has them."
        )
