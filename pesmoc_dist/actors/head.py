"""The embedded Ray. It lives under a keeper process, which removes every trace once its owner is gone.

The keeper has a session of its own, so a terminal's Ctrl-C does not reach Ray or the simulations, and
an environment of its own, so the caller's is never touched.
"""

from __future__ import annotations

import contextlib
import os
import secrets
import shutil
import signal
import site
import subprocess
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from pesmoc_dist.evaluate.cpus import usable_cpus
from pesmoc_dist.evaluate.errors import RunFailed
from pesmoc_dist.evaluate.processes import fork_guarded, python_command

QUIET = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # loopback only, and no socket towards a public DNS server
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_AUTH_MODE": "token",
}
TUNING = {
    "RAY_worker_niceness": "0",  # simulations run at the priority that the user gave the job
    "RAY_memory_monitor_refresh_ms": "0",  # the kernel ends a memory hog; Ray would end all its neighbours
    "RAY_enable_metrics_collection": "0",
    "RAY_task_events_report_interval_ms": "0",
}
# Ray gives each of its parts about 30 s to start, which a busy machine or a network drive can exceed.
LONGEST_START = 600
PATIENT = {
    "RAY_gcs_server_port_wait_time_s": str(LONGEST_START),
    "RAY_raylet_start_wait_time_s": str(LONGEST_START),
    "RAY_worker_register_timeout_seconds": str(LONGEST_START),
    "RAY_agent_register_timeout_ms": str(1000 * LONGEST_START),
}
# The raylet dies if its dashboard agent takes over 15 s to start, and the agent spends some of them waiting
# for a fixed port that any other Ray may hold. The raylet wants a child there, so it gets one that idles.
NO_DASHBOARD_AGENT = [
    "--dashboard_agent_command=/bin/sh -c cat",
    "--dashboard_agent_listen_port=-1",
    "--metrics-agent-port=-1",
    "--metrics_export_port=-1",
]
SERVERS = ("gcs_server", "raylet")
STARTS = 2  # a few of Ray's limits cannot be raised, and a second start finds its files cached
# Socket paths hold 107 bytes (103 on macOS), and Ray puts about 80 of them below the temporary folder.
LONGEST_TEMP = 18
OBJECT_STORE = 256 * 2**20


def _environment(token: str) -> dict[str, str]:
    """The caller's, less what it says about other Rays. What hangs on HOME is pinned before HOME moves."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
    from_home = {"PYTHONUSERBASE": site.getuserbase(), "XDG_CACHE_HOME": str(Path("~/.cache").expanduser())}
    return from_home | inherited | QUIET | TUNING | PATIENT | {"RAY_AUTH_TOKEN": token}


class Head:
    """Starts in the background when made; `address` waits for it."""

    def __init__(self) -> None:
        self.token = secrets.token_hex(32)
        self._start()

    def _start(self) -> None:
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self.keeper = subprocess.Popen(
            python_command(__name__),
            env=_environment(self.token),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            start_new_session=True,
        )

    def address(self) -> str:
        for start in range(STARTS):
            if start:
                self.close()
                self._start()
            assert self.keeper.stdout is not None
            if address := self.keeper.stdout.readline().decode().strip():
                return address
        self._log.seek(0)
        raise RunFailed(f"Ray did not start:\n{self._log.read()[-2000:].decode(errors='replace')}")

    def close(self) -> None:
        # The newline ends it even if a fork of this process holds the pipe open.
        self.keeper.communicate(b"\n")
        self._log.close()


def _patiently(get_node: Callable[..., Any]) -> Callable[..., Any]:
    """Ray's wait for its own node has 30 s written into it, but is checked only between these calls."""
    from ray.exceptions import RaySystemError

    def wait(*arguments: Any) -> Any:
        deadline = time.monotonic() + LONGEST_START
        while time.monotonic() < deadline:
            with contextlib.suppress(RuntimeError, RaySystemError):
                return get_node(*arguments)
            time.sleep(0.1)
        raise TimeoutError(f"Ray's node did not answer within {LONGEST_START} s")

    return wait


def _without_dashboard_agent(start_process: Callable[..., Any]) -> Callable[..., Any]:
    def start(command: list[str], process_type: str, **options: Any) -> Any:
        # Of two values for a flag, the raylet takes the last.
        return start_process(
            command + NO_DASHBOARD_AGENT * (process_type == "raylet"), process_type, **options
        )

    return start


def steady_node_start() -> None:
    """Make a node that this process starts come up on a busy machine too."""
    from ray._private import services

    services.get_node = _patiently(services.get_node)
    services.start_ray_process = _without_dashboard_agent(services.start_ray_process)


def _watch_servers(folder: Path, started: threading.Event) -> None:
    """Patience is for servers that are slow. Give up at once if one has died."""
    import psutil

    while not started.wait(0.5):
        with contextlib.suppress(psutil.Error):
            for child in psutil.Process().children():
                if child.name() in SERVERS and child.status() == psutil.STATUS_ZOMBIE:
                    _give_up(folder, f"Its {child.name()} ended.")


def _give_up(folder: Path, cause: str) -> NoReturn:
    """Copy the logs out of Ray's folder, which the guard is about to delete, and say where they are."""
    print(cause, file=sys.stderr, flush=True)
    with contextlib.suppress(OSError):
        if (logs := folder / "session_latest/logs").is_dir():
            kept = shutil.copytree(logs, tempfile.mkdtemp(prefix="pesmoc-ray-logs-"), dirs_exist_ok=True)
            print(f"Its logs are in {kept}", file=sys.stderr, flush=True)
    os._exit(1)


def _serve(folder: Path) -> None:
    """Start Ray with `folder` as its home, say its address, and stay."""
    # Without this file, Ray asks the cloud providers' metadata addresses where it is running.
    (folder / "ray_bootstrap_config.yaml").write_text("{}\n")
    os.environ.update(HOME=str(folder), RAY_TMPDIR=str(folder))
    answer = os.dup(1)
    os.dup2(2, 1)

    import ray
    from ray._private.node import Node

    # One machine needs no dashboard, autoscaler or log relay, and each takes a second to start.
    for service in ("start_api_server", "start_monitor", "start_log_monitor"):
        setattr(Node, service, lambda *_, **__: None)
    steady_node_start()
    started = threading.Event()
    threading.Thread(target=_watch_servers, args=(folder, started), daemon=True).start()
    context = ray.init(
        address="local",
        num_cpus=usable_cpus(),
        object_store_memory=OBJECT_STORE,
        include_dashboard=False,
        log_to_driver=False,
        _temp_dir=str(folder),
    )
    started.set()
    os.write(answer, f"{context.address_info['gcs_address']}\n".encode())
    while True:
        signal.pause()


def main() -> None:
    temp = tempfile.gettempdir()
    # A batch system signals every process of a job. Ray inherits this mask, and stays for the wind-up.
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
    folder = Path(
        tempfile.mkdtemp(prefix="pesmoc-", dir=temp if len(os.fsencode(temp)) <= LONGEST_TEMP else "/tmp")
    )
    fork_guarded(sys.stdin.fileno(), grace=0.0, remove=folder)
    try:
        _serve(folder)
    except Exception:
        _give_up(folder, traceback.format_exc())
