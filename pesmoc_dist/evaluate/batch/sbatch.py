"""Submitting a launch as a batch job, through submitit."""

from __future__ import annotations

import os
import re
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from submitit import SlurmExecutor
from submitit.core.utils import FailedJobError, FailedSubmissionError

from pesmoc_dist.evaluate.batch.detached import SUPERVISOR
from pesmoc_dist.evaluate.batch.launch import LOG, Launch
from pesmoc_dist.evaluate.batch.squeue import NoAnswer
from pesmoc_dist.evaluate.errors import RunFailed
from pesmoc_dist.evaluate.processes import python_command

# With these a trial would not be one job that runs once, where its starter looks for it.
OURS = {"array", "chdir", "clusters", "cluster", "error", "output", "open-mode", "parsable", "quiet"}
OURS |= {"requeue", "test-only", "wait", "wrap", "help", "usage", "version"}
# What sbatch says when it may have submitted the job after all, or may accept it later.
PASSING = re.compile(
    # The message, or its answer, went astray.
    r"Unable to contact|timed out|Zero Bytes|(connection|send|receive|shutdown) failure|Unexpected message"
    r"|Insane message|Header lengths|missing socket|Connection (refused|reset|rejected|forced)|Broken pipe"
    r"|socket error|authentication (error|credential)|Munge"
    # The controller or its database cannot serve now. A site's own refusals say "try again" too.
    r"|temporarily|create job record|Rate limit|standby mode|shutting down|connect to database"
    r"|I/O error writing|(submissions|presently) disabled|locked by another sibling"
    # There are too many jobs. The words "job submit limit" are no sign: every breach of a policy has them.
    r"|(Max|Grp)SubmitJob|MaxJobCount"
    # What the job needs is out of service, or in use.
    r"|Required (partition|node) not available|Partition in DOWN|not (available|usable) now|nodes are busy"
    r"|maintenance reservation|currently unavailable|ports are in use|Max powered up nodes",
    re.IGNORECASE,
)
# An allocation that the coordinator itself runs in must not pass its share on to the trials' jobs.
ALLOCATION = re.compile(r"SLURM_(?!CONF|JWT|CLUSTERS|MPI_TYPE)|SRUN_CPUS_PER_TASK")


class Refused(RunFailed):
    """sbatch will not take the job as it is."""


class _Executor(SlurmExecutor):
    """It submits our supervisor in place of submitit's own, which ignores SIGTERM and requeues."""

    def __init__(self, folder: str, sbatch: list[str]) -> None:
        super().__init__(folder)
        self._sbatch = sbatch

    def _make_submission_file_text(self, command: str, uid: str) -> str:
        """Without directives: they lose to SBATCH_ variables, and cannot quote every text."""
        return f"#!/bin/sh\n{command}\n"

    def _make_submission_command(self, submission_file_path: Path) -> list[str]:
        # submitit would print what goes to standard error.
        return ["sh", "-c", 'exec "$@" 2>&1', "sh", *self._sbatch, str(submission_file_path)]


def submit(launch: Launch, task: str, options: Mapping[str, Any], environment: Mapping[str, str]) -> str:
    """Call sbatch once.

    Args:
        launch: What the job runs.
        task: Its task's name, for messages.
        options: The task's `slurm`.
        environment: The variables that the job may inherit.

    Returns:
        The job's id.

    Raises:
        Refused: There is no job, and there will be none with these options.
        NoAnswer: There may be a job, or may be one at another try.
    """
    if missing := [name for name in ("sbatch", "squeue", "scancel", "srun") if not shutil.which(name)]:
        raise Refused(
            f"tasks.{task}.slurm: {missing[0]} was not found on this machine. "
            "Run on a node that can submit jobs, or remove `slurm` to run the trials here."
        )
    sbatch = ["env", *_unset(environment), "sbatch", _export(environment)]
    sbatch += [*_users(task, options), *_own(launch)]
    command = "exec " + shlex.join(python_command(SUPERVISOR, launch.handle.path))
    try:
        # sbatch copies the script. submitit would take a % in the run's path for a pattern of its own.
        with tempfile.TemporaryDirectory(prefix="pesmoc-") as folder:
            return str(_Executor(folder, sbatch)._submit_command(command).job_id)
    except (FailedJobError, FailedSubmissionError) as error:
        raise _failure(task, error) from None


def _failure(task: str, error: Exception) -> RunFailed:
    process = error.__cause__
    if not isinstance(process, subprocess.CalledProcessError) or process.returncode < 0:
        return NoAnswer("sbatch gave no job id")
    lines = [line for line in process.output.splitlines() if not line.startswith("Try ")]
    said = "; ".join(line.removeprefix("sbatch: ").removeprefix("error: ") for line in lines)
    if PASSING.search(said):
        return NoAnswer(said)
    return Refused(
        f"tasks.{task}.slurm: sbatch refused the job: {said}. "
        "Mend the options and run the same command; no design was blamed."
    )


def _unset(environment: Mapping[str, str]) -> list[str]:
    names = [name for name in os.environ if name not in environment]
    names += [f"SBATCH_{option.upper()}" for option in ("array_inx", "clusters", "wait")]
    if "SLURM_JOB_ID" in os.environ:
        names += filter(ALLOCATION.match, os.environ)
    return [word for name in names for word in ("-u", name)]


def _export(environment: Mapping[str, str]) -> str:
    """A site's SBATCH_EXPORT may add variables, but only the task's own `export` drops any."""
    sites = environment.get("SBATCH_EXPORT", "")
    return f"--export={sites if sites.startswith('ALL,') else 'ALL'}"


def _users(task: str, options: Mapping[str, Any]) -> list[str]:
    words = []
    for key, value in options.items():
        option = key.replace("_", "-")
        if value is False:
            continue
        if option in OURS:
            raise Refused(
                f"tasks.{task}.slurm.{key}: pesmoc cannot follow a job with it. Remove this option."
            )
        words.append(f"--{option}" if value is True else f"--{option}={value}")
    return words


def _own(launch: Launch) -> list[str]:
    """A lost job is not requeued, but retried as a new one, which the journal records."""
    log = str(launch.path / LOG)
    # In this name % begins a pattern, unless there is a backslash.
    log = log.replace("\\", "\\\\") if "\\" in log else log.replace("%", "%%")
    return [
        f"--job-name={launch.handle.job_name}",
        f"--chdir={launch.path.parent.parent}",
        f"--output={log}",
        f"--error={log}",
        "--open-mode=append",
        "--no-requeue",
    ]
