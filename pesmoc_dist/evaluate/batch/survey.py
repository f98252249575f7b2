"""What the launched trials of a run are doing now, for `pesmoc status`. It needs no coordinator."""

from __future__ import annotations

import contextlib
from pathlib import Path

from pesmoc_dist.evaluate.batch import detached, squeue
from pesmoc_dist.evaluate.batch.launch import FINISHED, Launch, launches
from pesmoc_dist.evaluate.worker_notes import on_workers, worker_of

PATIENCE = 10.0  # seconds for SLURM to answer
TO_RUN_AGAIN = "to be run again"


def survey(trials: Path) -> dict[int, str]:
    """Where each detached trial, SLURM job and trial on a worker is.

    Args:
        trials: The folder of a run's trials.

    Returns:
        A phrase for each, by the trial's id.
    """
    found = [launch for launch in launches(trials) if launch.folder.name.isdecimal()]
    jobs = None
    if any(launch.handle.job_name and not launch.is_copy for launch in found):
        with contextlib.suppress(squeue.NoAnswer):
            jobs = squeue.query(PATIENCE)
    away = {int(folder.name): f"last seen on the worker {worker_of(folder)}" for folder in on_workers(trials)}
    return away | {int(launch.folder.name): _describe(launch, jobs) for launch in found}


def _describe(launch: Launch, jobs: dict[str, squeue.Job] | None) -> str:
    if launch.has(FINISHED):
        return "finished, not yet recorded"
    if launch.is_copy:
        return f"started for {Path(launch.handle.path).parents[2]}; here it is {TO_RUN_AGAIN}"
    if launch.handle.job_name:
        return _describe_job(launch, jobs)
    if not detached.is_running(launch):
        return f"its detached process is gone, {TO_RUN_AGAIN}"
    supervisor = launch.supervisor
    return f"running detached on {supervisor.host} (process {supervisor.pid})" if supervisor else "starting"


def _describe_job(launch: Launch, jobs: dict[str, squeue.Job] | None) -> str:
    handle = launch.handle
    if jobs is None:
        return f"SLURM job {handle.job_id or handle.job_name}; SLURM does not answer here"
    if (job := jobs.get(str(handle.job_name))) is None:
        return f"SLURM job {handle.job_id} has ended" if handle.job_id else "not yet taken by SLURM"
    reason = f" ({job.reason})" if job.waits and job.reason != "None" else ""
    never = ", and may never start" if job.stuck else ""
    return f"SLURM job {job.id}, {job.state.lower().replace('_', ' ')}{reason}{never}"
