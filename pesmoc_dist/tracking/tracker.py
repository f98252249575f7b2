"""MLflow as a job sees it: something that follows along, and never blocks or raises."""

from __future__ import annotations

import base64
import contextlib
import hashlib
import json
import logging
import os
import shlex
import subprocess
import sys
import threading
import time
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self

from pesmoc_dist.journal.file import storable
from pesmoc_dist.journal.passwords import without_password
from pesmoc_dist.journal.run import Run
from pesmoc_dist.journal.stored_config import stored_config, without_code
from pesmoc_dist.problem.problem import config_seed
from pesmoc_dist.tracking.stores import Store, earlier_working_folders, experiment_name, find_store, is_copy

log = logging.getLogger("pesmoc_dist")

# Seconds that `close` waits for the uploader's next word, by its last one. Starting may make a store.
PATIENCE = {"starting": 180.0, "up": 30.0, "down": 2.0, "refused": 10.0}
HURRY = 2.0
UI = "http://127.0.0.1:5000"  # where `mlflow ui` listens by default
RUNS_VIEW = "workflowType=machine_learning"  # else a browser starts in the view for language models
REMEDY_FOR_REFUSAL = "Nothing is lost. Once that is mended, `pesmoc report` sends each run whole."
MODEL_NOTES = {
    "logged": "Its model is runs:/{run_id}/model",
    "too early": "It has no model, since an output has no result yet.",
}
MODEL_BEHIND = "Its model is missing or out of date: `pesmoc report` logs it."

# Retries are ours, and cost nothing while the run goes on; MLflow's own would take many minutes.
SETTINGS = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "12",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}


def _start_uploader() -> subprocess.Popen[str]:
    paths = [os.environ.get("PYTHONPATH"), str(Path(__file__).parents[2])]
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "pesmoc_dist.tracking.uploader"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
        env=os.environ | SETTINGS | {"PYTHONPATH": os.pathsep.join(filter(None, paths))},
        start_new_session=True,  # Ctrl-C is for the coordinator, which then closes the MLflow run
    )


class _Upload:
    """One MLflow run, kept by a process of its own."""

    remedy = ""

    def __init__(self, store: Store, experiment: str, **job: Any) -> None:
        self.uri = without_password(store.uri)
        self.experiment = experiment
        self.run_id: str | None = None
        self._found: dict[str, str] = {}  # what the uploader said once it had found the run
        self._lacks_files = False
        self._model = ""  # what the uploader said had become of it
        self._state, self._heard = "starting", time.monotonic()
        self._warned = self._refused = self._closed = False
        self._listener = threading.Thread(target=self._listen, name="mlflow", daemon=True)
        try:
            self._process = _start_uploader()
        except OSError as error:
            self._closed = True
            self._warn(str(error))
            return
        self._order(uri=store.uri, store=store.file, experiment=experiment, **job)
        self._listener.start()

    @property
    def synced(self) -> bool:
        """Whether the run is closed, and MLflow has all of it."""
        return self._state == "done" and not self._lacks_files

    def directions(self) -> list[str]:
        """Lines that tell the user how to see the run; none if MLflow has not heard of it."""
        if self.run_id is None:
            return []
        behind = "" if self.synced else " (not up to date: `pesmoc report` sends the rest)"
        lines = [f"MLflow: run {self.run_id} at {self.uri}{behind}", *self._notes()]
        page = f"/#/experiments/{self._found['experiment_id']}/runs/{self.run_id}?{RUNS_VIEW}"
        if self.uri.startswith(("http://", "https://")):
            return [*lines, f"  Open {self.uri.rstrip('/')}{page}"]
        if self.uri.startswith("databricks"):
            return [*lines, f"  It is in the workspace's experiment {self.experiment}"]
        command = f"mlflow ui --backend-store-uri {shlex.quote(self._found['uri'])}"
        return [*lines, f"  To see it, start  {command}", f"  and open          {UI}{page}"]

    def _notes(self) -> list[str]:
        return []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        self.close("FAILED" if kind and issubclass(kind, Exception) else "KILLED" if kind else "FINISHED")

    def close(self, status: str, artifacts: Iterable[Path] = (), hurry: bool = False) -> None:
        """End the MLflow run as FINISHED, FAILED or KILLED. Waits only while MLflow is responding."""
        if self._closed:
            return
        for path in artifacts:
            self.log_artifact(path)
        self._order(close=status, hurry=hurry)
        self._closed = True
        began = self._heard = time.monotonic()
        try:
            while self._listener.is_alive() and self._state != "done":
                deadline = began + HURRY if hurry else self._heard + PATIENCE.get(self._state, 0.0)
                if time.monotonic() > deadline:
                    break
                self._listener.join(0.05)
            if self._state != "done":
                self._warn("there was no time to wait for it" if hurry else "no answer")
        finally:
            self._process.kill()
            with contextlib.suppress(OSError):
                self._process.stdin.close()  # type: ignore[union-attr]
            self._process.wait()

    def log_artifact(self, path: Path) -> None:
        self._order(artifact=str(Path(path).absolute()))

    def _order(self, **order: Any) -> None:
        if not self._closed:
            with contextlib.suppress(OSError):  # the uploader has died, which its listener reports
                print(json.dumps(order), file=self._process.stdin, flush=True)

    def _listen(self) -> None:
        with self._process.stdout as answers:  # type: ignore[union-attr]
            for message in map(json.loads, answers):
                self._take(message)
        if not self._closed and self._state != "done":
            self._warn("the process that logs to it has ended")

    def _take(self, message: dict[str, str]) -> None:
        state, reason = message["state"], message.get("reason", "")
        if "run_id" in message:
            self._found, self.run_id = message, message["run_id"]
        if state == "down":
            self._warn(reason)
        elif state == "refused" and not self._refused:
            self._refused = self._warned = True
            log.warning("MLflow at %s refuses the run: %s\n%s", self.uri, reason, REMEDY_FOR_REFUSAL)
        elif state == "done" and reason:
            self._lacks_files = True
            log.warning(
                "MLflow at %s has the run's metrics, but its artifact store did not take the files (%s). "
                "They are in the run's folder, and `pesmoc report` sends them again.",
                self.uri,
                reason,
            )
        elif state == "done" and message["fault"]:
            self._lacks_files = True
            log.warning(
                "MLflow at %s has the run, but its model could not be logged (%s). "
                "`pesmoc predict` needs none, and `pesmoc report` tries again.",
                self.uri,
                message["fault"],
            )
        self._model = message.get("model", "")
        self._heard, self._state = time.monotonic(), state

    def _warn(self, reason: str) -> None:
        if not self._warned:
            self._warned = True
            log.warning("Cannot log to MLflow at %s (%s). %s", self.uri, reason, self.remedy)


class Tracker(_Upload):
    """Follows a run's journal. `parent` is the `link` of a ParentRun, whose store and experiment it takes."""

    remedy = "Nothing is lost: missing steps are filled in when it answers, or by `pesmoc report`."

    def __init__(self, run: Run, parent: str | None = None) -> None:
        import cloudpickle

        problem, header = run.problem, run.events[0]
        if parent:
            uri, file, experiment, parent_key = json.loads(parent)
            store = Store(uri, file)
        else:
            store, parent_key = find_store(problem.tracking.uri, earlier_working_folders(run)), None
            experiment = experiment_name(problem.tracking.experiment, problem.name, store.uri)
        opened = [str(event["at"]) for event in run.of_kind("open")]
        super().__init__(
            store,
            experiment,
            parent=parent_key,
            key=header["id"],
            name=run.folder.resolve().name if parent else problem.name,
            began=header["at"],
            home={"folder": str(run.folder.resolve()), "opened": opened, "is_copy": is_copy(run)},
            config=stored_config(problem),
            problem=base64.b64encode(cloudpickle.dumps(without_code(problem))).decode(),
            seed=config_seed(problem),
            live=run.command == "run",
        )

    def _notes(self) -> list[str]:
        return [f"  {MODEL_NOTES.get(self._model, MODEL_BEHIND).format(run_id=self.run_id)}"]


class ParentRun(_Upload):
    """An MLflow run that groups others. The same `key` reopens the same run; with none it is always new."""

    remedy = "The runs go on, and it is filled in when it answers."

    def __init__(
        self, name: str, uri: str | None = None, experiment: str | None = None, key: str | None = None
    ) -> None:
        key = uuid.uuid4().hex if key is None else hashlib.sha256(key.encode()).hexdigest()[:32]
        store = find_store(uri)
        experiment = experiment_name(experiment, name, store.uri)
        self.link = json.dumps([*store, experiment, key])
        super().__init__(
            store, experiment, key=key, name=name, began=time.time(), home=None, parent=None, live=True
        )

    def log_metrics(self, metrics: Mapping[str, float], step: int = 0) -> None:
        values = {name: float(value) for name, value in metrics.items()}
        self._order(step={"number": int(step), "at": time.time(), "metrics": values})

    def log_params(self, params: Mapping[str, Any]) -> None:
        self._order(params={name: storable(value) for name, value in params.items()})
