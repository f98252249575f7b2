"""The soak's surroundings: a Ray of two nodes, a small disk, an MLflow server, and the simulations."""

from __future__ import annotations

import contextlib
import json
import os
import select
import signal
import socket
import socketserver
import subprocess
import sys
import threading
import time
import urllib.request
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, Self

import psutil

from benchmarks.store import HERE
from pesmoc_dist.actors.head import QUIET, Head

DISK_BYTES = 64 * 2**20
LONGEST_WAIT = 900.0
# Each notes its runner. Its end is noted last of all, and only if all its writes succeeded.
COMMAND = """set -e
echo begin {task}:{{x}} $PPID $(date +%s.%N) >> {ledger}
sleep $(awk 'BEGIN {{ print 0.5 + 2 * {{x}} }}')
{work}
echo end {task}:{{x}} $PPID $(date +%s.%N) >> {ledger}
"""
# Its first attempt diverges, and answers the abort slowly, with a wrong result and exit code 0. Its second
# ends well but is not valid. Each notes itself as a simulation of its own.
SETTLING = """set -e
note() {{ echo $1 settle{{attempt}}:{{x}} $PPID $(date +%s.%N) >> {ledger}; }}
answer() {{ test -e .pesmoc/outcome.json && note end && note abort; sleep 0.7; echo c = -1; exit 0; }}
note begin
sleep 0.5
if [ {{attempt}} = 1 ]; then trap answer TERM; echo residual = 0; echo p = 1e9; sleep 600 & wait; fi
echo p = 1; echo residual = $((3 - {{attempt}})); test {{attempt}} = 3 && echo c = {{x}} || echo c = -1
note end
"""
FUNCTION = """
import os, time
from pathlib import Path

def note(what, x):
    with open({ledger!r}, "a") as ledger:
        print(what, f"weigh:{{x}}", os.getpid(), time.time(), file=ledger)

def weigh(params):
    note("begin", params["x"])
    time.sleep(2.5 - 2 * params["x"])
    Path("field").write_bytes(bytes(10_000))
    note("end", params["x"])
    return {{"b": params["x"]}}
"""


def until(condition: Callable[[], object], pause: float = 0.2) -> None:
    deadline = time.monotonic() + LONGEST_WAIT
    while not condition():
        if time.monotonic() > deadline:
            raise SystemExit(f"Nothing has happened for {LONGEST_WAIT:g} s.")
        time.sleep(pause)


class Line(NamedTuple):
    key: str  # the task and the design
    runner: int
    at: float


class Ledger:
    def __init__(self, path: Path) -> None:
        self.path = path
        path.touch()

    def lines(self, what: str) -> list[Line]:
        rows = map(str.split, self.path.read_text().split("\n")[:-1])
        return [Line(key, int(pid), float(at)) for kind, key, pid, at in rows if kind == what]

    def running(self) -> set[tuple[str, int]]:
        """The simulations that have begun and not ended, each with its runner, which may be dead."""
        return {line[:2] for line in self.lines("begin")} - {line[:2] for line in self.lines("end")}


class Relay(socketserver.ThreadingTCPServer):
    """Stands before the MLflow server. While it is cut, it drops every connection, as a dead server would."""

    daemon_threads = True

    def __init__(self, port: int) -> None:
        super().__init__(("127.0.0.1", 0), socketserver.BaseRequestHandler)
        self._port, self._cut_until = port, 0.0

    def cut_for(self, seconds: float) -> None:
        self._cut_until = time.monotonic() + seconds

    def finish_request(self, request: Any, client_address: Any) -> None:
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", self._port)) as server:
            while time.monotonic() >= self._cut_until:
                for end in select.select([request, server], [], [], 0.5)[0]:
                    if not (data := end.recv(2**16)):
                        return
                    (server if end is request else request).sendall(data)


class Rig(contextlib.ExitStack):
    """Enter it in a mount namespace of your own."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder, self.disk = folder, folder / "disk"

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as unless_it_starts:
            unless_it_starts.push(self)
            self.disk.mkdir(parents=True)
            subprocess.run(
                ["mount", "-t", "tmpfs", "-o", f"size={DISK_BYTES}", "tmpfs", self.disk], check=True
            )
            self.callback(lambda: subprocess.run(["umount", "--lazy", self.disk]))
            self._start_mlflow()
            self._start_ray()
            until(self._mlflow_answers)
            unless_it_starts.pop_all()
        return self

    def _start_ray(self) -> None:
        head = self.enter_context(contextlib.closing(Head()))
        os.environ.update(QUIET, RAY_ADDRESS=head.address(), RAY_AUTH_TOKEN=head.token)
        command = [sys.executable, "-P", str(HERE.parent / "tests/actors/second_node.py")]
        node = self.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        assert node.stdout is not None and node.stdout.readline(), "the second node did not start"

    def _start_mlflow(self) -> None:
        with socket.create_server(("127.0.0.1", 0)) as free:
            self._port = free.getsockname()[1]
        command = [sys.executable, "-m", "mlflow", "server", "--workers=1", f"--port={self._port}"]
        quiet = {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
        server = subprocess.Popen(
            [*command, "--host=127.0.0.1", "--backend-store-uri=sqlite:///mlflow.db"],
            cwd=self.folder,
            env=os.environ | quiet,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        self.callback(os.killpg, server.pid, signal.SIGKILL)
        self.relay = self.enter_context(Relay(self._port))
        threading.Thread(target=self.relay.serve_forever, daemon=True).start()
        self.callback(self.relay.shutdown)

    def _mlflow(self, path: str, body: object = None) -> Any:
        address = f"http://127.0.0.1:{self._port}/api/2.0/mlflow/{path}"
        data = None if body is None else json.dumps(body).encode()
        request = urllib.request.Request(address, data, {"Content-Type": "application/json"})
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            request, timeout=120
        ) as answer:
            return json.load(answer)

    def _mlflow_answers(self) -> bool:
        with contextlib.suppress(OSError):
            return bool(self._mlflow("experiments/get?experiment_id=0"))
        return False

    def mlflow_mistakes(self, experiment: str, results: int) -> int:
        """How far the experiment is from having one run, with one step for each result."""
        found = self._mlflow(f"experiments/get-by-name?experiment_name={experiment}")["experiment"]
        runs = self._mlflow("runs/search", {"experiment_ids": [found["experiment_id"]]})["runs"]
        query = f"metrics/get-history?run_id={runs[0]['info']['run_id']}&metric_key=cost&max_results=25000"
        steps = [point["step"] for point in self._mlflow(query)["metrics"]]
        return len(runs) - 1 + len(steps) - len(set(steps)) + abs(results - len(set(steps)))

    def write_problem(self, name: str) -> Path:
        ledger, project = self.folder / f"{name}.ledger", self.folder / name
        project.mkdir()
        (project / "weigh.py").write_text(FUNCTION.format(ledger=str(ledger)))

        def command(task: str, work: str) -> list[str]:
            return ["sh", "-c", COMMAND.format(task=task, work=work, ledger=ledger)]

        config = {
            "name": name,
            "parameters": {"x": {"low": 0, "high": 1}},
            "objectives": {"a": "minimize", "b": "maximize"},
            "constraints": {"c": {"max": 2}},
            "tasks": {
                "mesh": {"command": command("mesh", "echo {x} > mesh")},
                "solve": {
                    "command": command("solve", "echo a = $(cat mesh)"),
                    "after": "mesh",
                    "outputs": ["a"],
                },
                "weigh": {"function": "weigh.py:weigh", "outputs": ["b"]},
                "settle": {
                    "command": ["sh", "-c", SETTLING.format(ledger=ledger)],
                    "outputs": ["c"],
                    "constants": {"attempt": 1},
                    "abort_if": "p > 1e6",
                    "valid_if": "residual < 0.5",
                    "retry": [{"attempt": 2}, {"attempt": 3}],
                },
            },
            "parallel": 4,
            "strategy": "random",
            "method": {"samples": 1},
            "tracking": {"uri": f"http://127.0.0.1:{self.relay.server_address[1]}"},
        }
        (project / "problem.json").write_text(json.dumps(config))
        return project / "problem.json"

    @contextlib.contextmanager
    def full_disk(self) -> Iterator[None]:
        filler = self.disk / "filler"
        with contextlib.suppress(OSError):
            filler.write_bytes(bytes(DISK_BYTES))
        try:
            yield
        finally:
            filler.unlink()

    def own(self, pid: int) -> psutil.Process | None:
        """The process with this id, if it is alive and was started below this one."""
        with contextlib.suppress(psutil.Error):
            if psutil.Process() in (process := psutil.Process(pid)).parents():
                return process
        return None
