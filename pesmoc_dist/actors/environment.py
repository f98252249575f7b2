"""The environment of trials, in which Ray's limit of one thread is told from a limit that the user set."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Mapping

import psutil

from pesmoc_dist.evaluate.messages import THREADS

GPU_VARIABLES = ("CUDA_VISIBLE_DEVICES", "HIP_VISIBLE_DEVICES", "ONEAPI_DEVICE_SELECTOR")
# What Ray's launcher exports before every command: `ray up`, `ray submit` and `ray exec`.
LAUNCHER = {THREADS: "1", "PYTHONWARNINGS": "ignore"}
SUBMITTED_JOB = "RAY_JOB_CONFIG_JSON_ENV_VAR"


def users_threads(environment: Mapping[str, str]) -> dict[str, str]:
    """The limit on threads in this environment, unless there is none or it is Ray's."""
    if THREADS not in environment or LAUNCHER.items() <= environment.items():
        return {}
    # Under `ray job submit`, a script inherits the limit of the actor that starts it.
    if environment[THREADS] == "1" and THREADS not in environment.get(SUBMITTED_JOB, THREADS):
        return {}
    return {THREADS: environment[THREADS]}


def _without_threads(environment: Mapping[str, str]) -> dict[str, str]:
    return {name: value for name, value in environment.items() if name != THREADS}


def on_coordinators_node(environment: Mapping[str, str]) -> dict[str, str]:
    """The coordinator's own environment, less Ray's limit."""
    return _without_threads(environment) | users_threads(environment)


def on_worker_node(threads: Mapping[str, str]) -> dict[str, str]:
    """This actor's environment, with the coordinator's `users_threads`, else those that its node began with.

    Ray sets the limit in every actor that has none, so the node's own is read from the actor's parent.
    """
    of_node: dict[str, str] = {}
    with contextlib.suppress(psutil.Error):
        of_node = users_threads(psutil.Process(os.getppid()).environ())
    return _without_threads(os.environ) | of_node | dict(threads)
