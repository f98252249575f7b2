"""The surroundings in which `ray submit` and `ray job submit` start a script."""

from __future__ import annotations

import os
import sys
from pathlib import Path


def use_this_cluster() -> None:
    """For a script on a cluster's head: join that cluster, unless an address says otherwise."""
    os.environ.setdefault("RAY_ADDRESS", "auto")
    # `ray submit` puts the script in the home folder, and what is on the import path is sent to workers.
    if Path(sys.path[0]).resolve() == Path.home().resolve():
        del sys.path[0]


def in_temporary_folder() -> bool:
    """Whether this is the copy of a job's `--working-dir`, which Ray deletes, results and all."""
    return "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ and "working_dir_files" in Path.cwd().parts


def leave_temporary_folder() -> None:
    """Work from the home folder, as under `ray submit`. Read the files that came with the job first."""
    if in_temporary_folder():
        os.chdir(Path.home())
