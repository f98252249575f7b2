"""The process that talks to MLflow, so that a slow import, a new store or a dead server delays no run.

It reads JSON lines: its job first, then orders (`step`, `params`, `artifact`, `close`). It writes JSON
lines: `state` is starting, up, down (no answer), refused or done.
It ends as soon as its parent does.
"""

from __future__ import annotations

import base64
import contextlib
import hashlib
import json
import os
import pickle
import signal
import ssl
import sys
import tempfile
import threading
import time
import urllib.error
import urllib.request
from collections import deque
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from pesmoc_dist.journal.passwords import redacted, without_password
from pesmoc_dist.tracking.errors import Unreachable, is_outage

if TYPE_CHECKING:
    from pesmoc_dist.history.evaluations import History
    from pesmoc_dist.journal.view import RunView
    from pesmoc_dist.tracking.mlflow_run import MlflowRun

INTERVAL = 3.0  # seconds between batches: one call costs about as much as a hundred metrics
PROBE_SECONDS = 4.0
BATCH = 100
LONGEST_REASON = 1000  # characters; MLflow puts its remedy last


def probe(uri: str) -> None:
    """Ask a server for anything, briefly. Whether we may log there is for MLflow's client to find out."""
    url = without_password(uri).rstrip("/") + "/api/2.0/mlflow/experiments/get?experiment_id=0"
    try:
        urllib.request.urlopen(url, timeout=PROBE_SECONDS).close()
    except urllib.error.HTTPError as error:
        if error.code >= 500:
            raise Unreachable(f"HTTP {error.code}") from None
    except OSError as error:
        reason = getattr(error, "reason", error)
        if not isinstance(reason, ssl.SSLError):
            raise Unreachable(str(reason)) from None


class Uploader:
    def __init__(self, job: dict[str, Any], answers: TextIO) -> None:
        self.job = job
        self.answers = answers
        self.orders: deque[dict[str, Any]] = deque()
        self.closing = threading.Event()
        self.run: MlflowRun | None = None
        self.orphan = job["parent"] is not None
        self.config: dict[str, Any] = {}
        self.files: dict[str, Path | bytes] = {}  # by name, those that the artifact store has yet to take
        self.file_fault = ""  # why it took none, which is tried once more when the run is closed
        self.model = ""  # until it is "logged", or found to be "too early"
        self.model_fault = ""  # why it could not be logged

    def say(self, state: str, **details: str) -> None:
        print(json.dumps({"state": state} | details), file=self.answers, flush=True)

    def reason(self, error: Exception) -> str:
        text = str(error).partition("[SQL:")[0].partition("(Background on this error")[0]
        return " ".join(redacted(text, self.job["uri"]).split())[:LONGEST_REASON] or repr(error)

    def listen(self) -> None:
        for line in sys.stdin:
            self.orders.append(json.loads(line))
            if "close" in self.orders[-1]:
                self.closing.set()
        os._exit(0)

    def serve(self) -> None:
        failures = 0
        while True:
            last = self.closing.is_set()
            try:
                if self.round():
                    return self.say("done", reason=self.file_fault, model=self.model, fault=self.model_fault)
                failures = 0
            except Exception as error:
                self.run = None  # what the store holds is asked again, so nothing is sent twice
                failures += 1
                if failures == 1 and not isinstance(error, Unreachable):
                    continue  # a dropped connection or a locked database is worth one more try
                self.say("down" if is_outage(error) else "refused", reason=self.reason(error))
                if last:
                    return None
            self.closing.wait(INTERVAL)

    def round(self) -> bool:
        """Send all that is new; True once the run is closed."""
        run = self.run or self.connect()
        orders = len(self.orders)  # counted first, so that the journal is read after a `close`
        if self.orphan:
            self.orphan = not run.adopt(self.job["parent"])
        if self.job["home"]:
            self.follow(run)
        for _ in range(orders):
            self.reach()
            if "close" in self.orders[0]:
                self.close(run, self.orders[0])
                return True
            self.obey(run, self.orders[0])
            self.orders.popleft()
        if not self.file_fault:
            self.upload(run)
        return False

    def reach(self, state: str = "up") -> None:
        if self.job["uri"].startswith(("http://", "https://")):
            probe(self.job["uri"])
        self.say(state)

    def connect(self) -> MlflowRun:
        self.reach("starting")
        import mlflow  # noqa: F401 - it takes seconds, which the parent should count as starting

        from pesmoc_dist.journal.file import JOURNAL, Reader
        from pesmoc_dist.tracking.mlflow_run import MlflowRun
        from pesmoc_dist.tracking.steps import Current, Steps
        from pesmoc_dist.tracking.stores import create_store, sqlite_uri

        job, uri = self.job, self.job["uri"]
        if job["store"]:
            store = Path(job["store"])
            store.parent.mkdir(parents=True, exist_ok=True)
            os.chdir(store.parent)  # artifacts go to ./mlruns, where `mlflow ui` would put them
            create_store(store)
            uri = sqlite_uri(store)
        self.say("up")
        run = MlflowRun(uri, job)
        self.say("up", run_id=run.id, experiment_id=run.experiment_id, uri=without_password(uri))
        if job["live"]:
            run.set_status("RUNNING")
        if job["home"]:
            folder = Path(job["home"]["folder"])
            self.problem = pickle.loads(base64.b64decode(job["problem"]))
            self.steps = Steps(run.logged_steps(), folder, Current(job["config"], self.problem))
            self.reader, self.config = Reader(folder / JOURNAL), {}
        self.run = run
        return run

    def follow(self, run: MlflowRun) -> None:
        import yaml

        events = self.reader.read()
        if not events:
            return
        with self.reader.path.open("rb") as journal:
            os.fsync(journal.fileno())  # a line can be read before its writer has synced it
        steps = self.steps.take(events)
        while batch := list(islice(steps, BATCH)):
            self.reach()
            run.log_steps(batch)
        if self.steps.reference:
            run.set_tag("reference", json.dumps(self.steps.reference, ensure_ascii=False))
        if self.steps.config != self.config:
            self.config = self.steps.config
            run.log_params(self.config)
            if names := list(self.problem.conditions.names):  # a metric can only give a case's number
                run.set_tag("cases", json.dumps(dict(enumerate(names)), ensure_ascii=False))
            text = yaml.safe_dump(self.config, sort_keys=False, allow_unicode=True)
            self.files["config.yaml"] = text.encode()

    def obey(self, run: MlflowRun, order: dict[str, Any]) -> None:
        from pesmoc_dist.tracking.steps import Step

        if "step" in order:
            run.log_steps([Step(**order["step"])])
        elif "params" in order:
            run.log_params(order["params"])
        elif (path := Path(order["artifact"])).is_file():
            self.files[path.name] = path

    def close(self, run: MlflowRun, order: dict[str, Any]) -> None:
        """The status goes first: an artifact store may fail, or hang, while the tracking store works."""
        if self.orphan:  # after an outage the parent's own uploader may be one round behind
            time.sleep(2 * INTERVAL)
            run.adopt(self.job["parent"])
        if self.job["live"] or run.status == "RUNNING":
            run.set_status(order["close"])
        self.upload(run)
        if self.job["home"] and not order["hurry"]:
            self.sum_up(run)

    def sum_up(self, run: MlflowRun) -> None:
        from pesmoc_dist.journal.view import read_run

        self.say("starting")  # on a new machine, Matplotlib first lists the fonts
        view = read_run(self.problem, self.steps.folder)
        self.show_front(run, view)
        if not self.file_fault:
            try:
                self.model = self.log_model(run, view.history)
            except Exception as error:  # all else has arrived, whatever this is
                self.model_fault = self.reason(error)

    def log_model(self, run: MlflowRun, history: History) -> str:
        from pesmoc_dist.history.front import has_models
        from pesmoc_dist.tracking import pyfunc

        self.reach()
        if not has_models(history):
            run.delete_models()  # their results have been withdrawn
            return "too early"
        text = pyfunc.as_json(history, self.job["seed"])
        with tempfile.TemporaryDirectory() as scratch:
            save = partial(pyfunc.save, self.problem, text, Path(scratch), run.id)
            run.log_model(hashlib.sha256(text.encode()).hexdigest(), save, partial(self.say, "up"))
        return "logged"

    def show_front(self, run: MlflowRun, view: RunView) -> None:
        from pesmoc_dist.tracking.overview import description, front_picture, with_description

        ours = description(view)
        run.edit_description(lambda existing: with_description(existing, ours))
        if not self.file_fault and (picture := front_picture(view)):
            self.files["front.png"] = picture
            self.upload(run)

    def upload(self, run: MlflowRun) -> None:
        self.file_fault = ""
        with tempfile.TemporaryDirectory() if self.files else contextlib.nullcontext("") as scratch:
            for name, file in list(self.files.items()):
                self.reach()
                try:
                    if isinstance(file, bytes):
                        Path(scratch, name).write_bytes(file)
                    run.client.log_artifact(
                        run.id, str(Path(scratch, name) if isinstance(file, bytes) else file)
                    )
                except Exception as error:  # each kind of artifact store raises its own
                    self.file_fault = self.reason(error)
                    return
                del self.files[name]


def _end_with_parent(parent: int) -> None:
    """The end of our input says the same, unless a fork of the parent holds the pipe open."""
    while os.getppid() == parent:
        time.sleep(1.0)
    os._exit(0)


def main() -> None:
    # A batch system signals every process of a job, and the coordinator has yet to close the MLflow run.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # MLflow prints to standard output
    uploader = Uploader(json.loads(sys.stdin.readline()), answers)
    threading.Thread(target=uploader.listen, daemon=True).start()
    threading.Thread(target=_end_with_parent, args=(os.getppid(),), daemon=True).start()
    uploader.serve()
    os._exit(0)


if __name__ == "__main__":
    main()
