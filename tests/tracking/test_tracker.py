"""Against real MLflow: one SQLite store, and one server on it."""

import contextlib
import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import urllib.request
import uuid
from pathlib import Path

import mlflow
import psutil
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from mlflow import MlflowClient

from pesmoc_dist.cli.predict import predict_table
from pesmoc_dist.journal.run import Run
from pesmoc_dist.journal.view import read_folder
from pesmoc_dist.report.results import rebuild
from pesmoc_dist.search.proposal import Proposal
from pesmoc_dist.tracking.mlflow_run import MlflowRun, mlflow_key
from pesmoc_dist.tracking.overview import END, description, front_picture, with_description
from pesmoc_dist.tracking.stores import (
    earlier_working_folders,
    experiment_name,
    find_store,
    is_copy,
    sqlite_uri,
)
from pesmoc_dist.tracking.tracker import ParentRun, Tracker
from tests.journal.runs import area, begin, contents, evaluate, plate, warnings
from tests.journal.test_file import STORED
from tests.waiting import until

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module", autouse=True)
def settings_of_mlflow():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
        patch.delenv("MLFLOW_TRACKING_URI", raising=False)
        yield


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """A run with the defaults, which makes the store in its working folder."""
    home = tmp_path_factory.mktemp("my%20runs #1? 100%")
    (home / "mlflow.db.new").write_text("left by a run that was killed while it made the store")
    with contextlib.chdir(home), Run.open(plate(), Path("run")) as run, Tracker(run) as tracker:
        evaluate(run, 5)
        run.finish(begin(run, predicted_hypervolume=3.5, **{"gain/solve": 0.1}).id, {}, error="no mesh")
        Path("front.csv").write_text("x\n")
        tracker.close("FINISHED", [Path("front.csv")])
    return home, run, tracker


@pytest.fixture(scope="module")
def uri(first):
    return sqlite_uri(first[0] / "mlflow.db")


@pytest.fixture(scope="module")
def client(uri):
    return MlflowClient(uri)


def history(client, run_id, name="hypervolume"):
    return sorted((metric.step, metric.value) for metric in client.get_metric_history(run_id, name))


def runs(client, experiment):
    found = client.get_experiment_by_name(experiment)
    return client.search_runs([found.experiment_id]) if found else []


def models(client, run_id):
    found = client.search_logged_models([client.get_run(run_id).info.experiment_id])
    return [model for model in found if model.source_run_id == run_id]


def assert_every_step_once(client, run_id, run):
    results = [e.values for e in run.history]
    expected = [(step, pytest.approx(area(results[: step + 1]))) for step in range(len(results))]
    assert history(client, run_id) == expected
    assert history(client, run_id, "cost") == [(step, 2 * step + 2) for step in range(len(results))]


def test_the_default_store_holds_the_config_every_step_and_the_files(first, client, uri):
    home, run, tracker = first
    assert (tracker.synced, tracker.uri) == (True, f"sqlite:///{home}/mlflow.db")
    assert sorted(path.name for path in home.iterdir()) == ["front.csv", "mlflow.db", "mlruns", "run"]
    (logged,) = runs(client, "plate")
    assert (logged.info.run_id, logged.info.status) == (tracker.run_id, "FINISHED")
    assert logged.data.params["constraints.stress.max"] == "1.5"
    assert yaml.safe_load(logged.data.tags["reference"]) == {"mass": 2, "gain": -1}
    assert_every_step_once(client, tracker.run_id, run)
    assert history(client, tracker.run_id, "predicted_hypervolume") == [(5, 3.5)]
    assert history(client, tracker.run_id, "gain/solve") == [(5, 0.1)]
    assert [file.path for file in client.list_artifacts(tracker.run_id)] == [
        "config.yaml",
        "front.csv",
        "front.png",
    ]
    assert yaml.safe_load(next(home.rglob("config.yaml")).read_text()) == plate().to_dict()


def test_the_store_is_the_configs_then_the_environments_then_the_first_folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    began = tmp_path / "began"
    assert find_store(None, [began]).uri == f"sqlite:///{tmp_path}/mlflow.db"
    began.mkdir()
    (began / "mlflow.db").touch()
    assert find_store(None, [began]).uri == f"sqlite:///{began}/mlflow.db"
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "http://127.0.0.1:1")
    assert find_store(None, [began]).uri == "http://127.0.0.1:1"
    assert find_store("sqlite:///own.db", [began]).uri == f"sqlite:///{tmp_path}/own.db"


KILLED = """
import sys
from pathlib import Path
from tests.journal.runs import *
from pesmoc_dist.tracking.tracker import Tracker
with Run.open(plate(name="killed"), Path(sys.argv[1])) as run, Tracker(run):
    evaluate(run, 3)
    input()
    evaluate(run, 2)
    print(flush=True)
    input()
"""


def test_after_a_kill_the_same_run_gets_every_step_once(tmp_path, client, uri, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
    monkeypatch.delenv("MLFLOW_DISABLE_TELEMETRY")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen([sys.executable, "-c", KILLED, tmp_path], cwd=ROOT, **pipes) as coordinator:
        monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
        run_id = until(lambda: runs(client, "killed"))[0].info.run_id
        until(lambda: "seed" in client.get_run(run_id).data.params)
        (uploader,) = psutil.Process(coordinator.pid).children()
        assert uploader.environ()["MLFLOW_DISABLE_TELEMETRY"] == "true"
        coordinator.stdin.write(b"\n")
        coordinator.stdout.readline()
        coordinator.kill()
        with contextlib.suppress(psutil.NoSuchProcess):
            until(lambda: uploader.status() == psutil.STATUS_ZOMBIE)
    with Run.open(plate(name="killed", budget={"evaluations": 99}), tmp_path) as run, Tracker(run):
        evaluate(run, 2)
    (logged,) = runs(client, "killed")
    assert (logged.info.run_id, logged.info.status, run.history.trials) == (run_id, "FINISHED", 7)
    assert_every_step_once(client, run_id, run)
    assert logged.data.params["budget.evaluations"] == "40"
    assert logged.data.tags["changed.budget.evaluations"] == "99"


@settings(derandomize=True, max_examples=300, deadline=None)
@given(
    st.lists(st.text("a./_ (é\n", max_size=6) | st.text(max_size=300), min_size=2, max_size=2, unique=True)
)
def test_any_two_names_become_two_keys_that_mlflow_accepts(names):
    from mlflow.utils.validation import _validate_metric

    for prefix in ("", "gain/"):
        keys = {mlflow_key(prefix + name) for name in names}
        assert len(keys) == 2
        for key in keys:
            _validate_metric(key, 1.0, 1, 0)


def test_a_study_groups_its_runs_and_awkward_names_are_logged(tmp_path, client, uri):
    names = ["S11 (dB)", "S11 [dB]", "../up", "µ" * 200]
    problem = plate(objectives={name: {"goal": "minimize", "reference": 9} for name in names}, constraints={})
    (tmp_path / "summary.csv").write_text("seed\n")
    with ParentRun("sweep", uri, "study", key="it's a key") as parent:
        with Run.open(problem, tmp_path / "seed-1") as run, Tracker(run, parent.link) as child:
            trial = run.start(Proposal({"x": 0.0, "y": 0.0}, "solve", "learn", {"gain/a%b": 1.0}))
            run.finish(trial.id, dict(zip(names, [1, 2, 3, 4], strict=True)))
        parent.log_metrics({"best (so far)": 2.0}, step=3)
        parent.log_params({"seeds": [1]})
        parent.log_artifact(tmp_path / "summary.csv")
    found = {run.info.run_name: run for run in runs(client, "study")}
    assert found.keys() == {"sweep", "seed-1"} and parent.synced and child.synced
    assert found["seed-1"].data.tags["mlflow.parentRunId"] == parent.run_id
    metrics = found["seed-1"].data.metrics
    assert sorted(value for key, value in metrics.items() if key.startswith("output/")) == [1, 2, 3, 4]
    assert history(client, parent.run_id, mlflow_key("best (so far)")) == [(3, 2.0)]
    assert (found["sweep"].info.status, found["sweep"].data.params) == ("FINISHED", {"seeds": "[1]"})
    assert [file.path for file in client.list_artifacts(parent.run_id)] == ["summary.csv"]


@pytest.mark.parametrize("hangs", [False, True], ids=["refuses", "hangs"])
def test_a_dead_server_costs_one_warning_and_no_process(tmp_path, caplog, hangs):
    before = psutil.Process().children()
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        if hangs:
            server.listen()
        address = f"127.0.0.1:{server.getsockname()[1]}"
        problem = plate(tracking={"uri": f"http://me:secret@{address}"})
        with Run.open(problem, tmp_path) as run, Tracker(run) as tracker:
            evaluate(run, 3)
    (warning,) = warnings(caplog)
    assert f"http://{address}" in warning and "secret" not in warning
    assert not tracker.synced and set(psutil.Process().children()) <= set(before)


def test_a_broken_store_costs_one_warning_and_is_left_alone(tmp_path, caplog):
    store = tmp_path / "notes.db"
    store.write_text("not a database" * 20)
    with Run.open(plate(tracking={"uri": f"sqlite:///{store}"}), tmp_path) as run, Tracker(run):
        evaluate(run, 1)
    (warning,) = warnings(caplog)
    assert "not a database" in warning and store.read_text() == "not a database" * 20


def test_a_note_that_is_written_during_a_run_stays(tmp_path, client, uri):
    note = "Mine. " * 1200
    with Run.open(plate(name="noted", tracking={"uri": uri}), tmp_path) as run, Tracker(run):
        evaluate(run, 2)
        until(lambda: runs(client, "noted"))
        client.set_tag(runs(client, "noted")[0].info.run_id, "mlflow.note.content", note)
    shown = runs(client, "noted")[0].data.tags["mlflow.note.content"]
    assert shown.startswith(note.strip()) and "Hypervolume" in shown


def track(problem, folder, count):
    with Run.open(problem, Path(folder)) as run, Tracker(run) as tracker:
        evaluate(run, count)
    return run, tracker


def test_the_first_screen_has_the_front_and_the_end_says_how_to_get_there(first, client, uri):
    home, run, tracker = first
    assert client.get_experiment_by_name("plate").tags["mlflow.experimentKind"] == "custom_model_development"
    shown = client.get_run(tracker.run_id).data.tags["mlflow.note.content"]
    assert (
        f"Hypervolume {run.hypervolume()[0]:.5g}" in shown
        and "| trial&emsp; | mass&emsp; | gain&emsp; |" in shown
    )
    assert next(home.rglob("front.png")).read_bytes().startswith(b"\x89PNG")
    model, command, link = tracker.directions()[1:]
    assert model == f"  Its model is runs:/{tracker.run_id}/model"
    assert MlflowClient(shlex.split(command)[-1]).get_run(tracker.run_id)
    assert link.endswith(f"/#/experiments/1/runs/{tracker.run_id}?workflowType=machine_learning")


def test_a_description_keeps_names_as_text_and_the_users_own_notes(tmp_path):
    name = "<b>|[a](b)"
    with Run.open(plate(objectives={name: "minimize"}, constraints={}), tmp_path) as run:
        run.finish(begin(run).id, {name: 1.0})
    table = MarkdownIt("commonmark").enable("table").render(description(run))
    assert ">&lt;b&gt;|[a](b)\N{EM SPACE}</th>" in table and front_picture(run)
    edited = "Mine.\n\n" + with_description("", "old") + "\n\nMine too."
    assert with_description(edited, "new") == edited.replace("old", "new")
    for size in (3900, 4100, 7000, 7990):
        above, below = "a" * (size // 2), "\n" + "b" * (size // 2)
        whole = with_description(above + with_description("", "old") + below, "row\n" * 900)
        assert above in whole and below in whole and len(whole) <= 8000 and ("row" in whole) == (size < 7990)
    assert "Mine" in with_description(with_description("", "old").replace(END, "Mine"), "new")


def test_a_copied_project_gets_a_run_of_its_own_and_a_moved_one_goes_on(tmp_path, first):
    original, copy, moved = (tmp_path / name for name in ("original", "copy", "moved"))
    original.mkdir()
    shutil.copy(first[0] / "mlflow.db", original)
    problem = plate(name="travels")
    with contextlib.chdir(original):
        _, before = track(problem, "run", 2)
    shutil.copytree(original, copy)
    untouched = contents(original)
    with contextlib.chdir(copy):
        run, own = track(problem, "run", 1)
    assert own.run_id != before.run_id and contents(original) == untouched
    assert_every_step_once(MlflowClient(own.uri), own.run_id, run)
    original.rename(moved)
    with contextlib.chdir(tmp_path):
        run, after = track(problem, "moved/run", 2)
    assert after.run_id == before.run_id and not original.exists()
    assert_every_step_once(MlflowClient(after.uri), after.run_id, run)
    (model,) = models(MlflowClient(after.uri), after.run_id)
    assert mlflow.artifacts.list_artifacts(model.artifact_location)


@pytest.mark.parametrize(
    ("tags", "is_copy", "goes_on"),
    [
        ({}, False, True),
        ({}, True, False),
        ({"pesmoc.folder": "gone", "pesmoc.opened": "1.5"}, False, True),
        ({"pesmoc.folder": "here", "pesmoc.opened": "9.5"}, False, False),
    ],
    ids=["released", "a released run's copy", "moved", "a copy on another host was there first"],
)
def test_which_run_a_folder_goes_on_with(client, uri, tags, is_copy, goes_on):
    key = uuid.uuid4().hex
    earlier = client.create_run("0", tags=tags | {"pesmoc.id": key}).info.run_id
    home = {"folder": "here", "opened": ["1.5", "2.5"], "is_copy": is_copy}
    job = {"experiment": "Default", "store": None, "key": key, "name": "run", "began": 1.5, "home": home}
    found = MlflowRun(uri, job).id
    assert (found == earlier) == goes_on and MlflowRun(uri, job).id == found


def test_the_copy_of_a_released_project_is_recognised(tmp_path):
    shutil.copytree(STORED, tmp_path / "original" / "runs" / "a")
    journal = tmp_path / "original" / "runs" / "a" / "journal.jsonl"
    journal.write_text(re.sub(r'"cwd": "[^"]*"', f'"cwd": "{tmp_path}/original"', journal.read_text()))
    shutil.copytree(tmp_path / "original", tmp_path / "copy")
    original, copy = (read_folder(tmp_path / name / "runs" / "a") for name in ("original", "copy"))
    assert (is_copy(original), is_copy(copy)) == (False, True)
    assert set(earlier_working_folders(copy)) == {tmp_path / "copy"}


def test_a_failing_artifact_store_does_not_keep_the_run_open(tmp_path, client, uri, caplog):
    (tmp_path / "file").touch()
    client.create_experiment("no files", str(tmp_path / "file" / "below"))
    run, tracker = track(plate(name="no files", tracking={"uri": uri}), tmp_path / "run", 2)
    (warning,) = warnings(caplog)
    assert "artifact store" in warning and not tracker.synced
    assert not models(client, tracker.run_id) and "model is missing" in tracker.directions()[1]
    assert client.get_run(tracker.run_id).info.status == "FINISHED"
    assert_every_step_once(client, tracker.run_id, run)


LOAD = """
import sys, tempfile, mlflow, pandas
for uri in sys.argv[1:]:  # MLflow cannot read a registered model in place, in a folder with this odd name
    model = mlflow.pyfunc.load_model(uri, dst_path=tempfile.mkdtemp(dir="."))
    predicted = model.predict(pandas.DataFrame({"x": [0.25, 1], "y": [1, 0]}))
    print(predicted.to_csv(index=False), end="")
assert "ray" not in sys.modules
"""


def test_a_fresh_process_gets_the_newest_model_and_a_registered_one_stays(tmp_path, client, uri, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
    problem, folder, designs = plate(name="resumed"), tmp_path / "run", tmp_path / "designs.csv"
    designs.write_text("x,y\n0.25,1\n1,0\n")
    run_id = track(problem, folder, 4)[1].run_id
    (registered,), then = models(client, run_id), predict_table(problem, folder, designs)
    client.create_model_version(client.create_registered_model("plate").name, registered.model_uri)
    client.create_logged_model(registered.experiment_id, "model", run_id, {"pesmoc.digest": "half made"})
    track(problem.override(seed=7).override(seed=8), folder, 2)
    newest, now = models(client, run_id)[0], predict_table(problem, folder, designs)
    track(problem.override(evaluations=99), folder, 0)
    assert [model.model_id for model in models(client, run_id)] == [newest.model_id, registered.model_id]
    assert mlflow.register_model(f"runs:/{run_id}/model", "plate").source == newest.model_uri
    shutil.rmtree(folder)
    command = [sys.executable, "-c", LOAD, f"runs:/{run_id}/model", "models:/plate/1"]
    settings = os.environ | {"PYTHONPATH": str(ROOT)}
    loaded = subprocess.run(command, cwd=tmp_path, env=settings, capture_output=True, text=True)
    assert then != now and loaded.stdout == now + then, loaded.stderr


def test_a_model_that_cannot_be_logged_costs_one_warning_and_nothing_else(tmp_path, client, uri, caplog):
    (tmp_path / "files").mkdir()
    (tmp_path / "files" / "models").touch()
    client.create_experiment("no model", str(tmp_path / "files"))
    _, tracker = track(plate(name="no model", tracking={"uri": uri}), tmp_path / "run", 2)
    (warning,) = warnings(caplog)
    assert "model could not be logged" in warning and not models(client, tracker.run_id)
    assert client.get_run(tracker.run_id).info.status == "FINISHED" and not tracker.synced
    assert [file.path for file in client.list_artifacts(tracker.run_id)] == ["config.yaml", "front.png"]


def test_a_model_does_not_outlive_its_results(tmp_path, client, uri, caplog):
    problem = plate(name="set aside", tracking={"uri": uri})
    assert models(client, track(problem, tmp_path, 2)[1].run_id)
    with Run.open(problem, tmp_path, set_aside=["solve"]) as run, Tracker(run) as tracker:
        caplog.clear()
    assert not models(client, tracker.run_id) and tracker.synced and not warnings(caplog)
    assert "It has no model" in tracker.directions()[1]


def test_a_hurried_stop_says_that_it_logs_no_model(tmp_path, client, uri):
    with Run.open(plate(name="hurried", tracking={"uri": uri}), tmp_path) as run, Tracker(run) as tracker:
        evaluate(run, 2)
        until(lambda: tracker.run_id)
        tracker.close("KILLED", hurry=True)
    assert not models(client, tracker.run_id) and "`pesmoc report` logs it" in tracker.directions()[1]


@pytest.mark.parametrize("remedy", ["mlflow experiments restore", "MLFLOW_ALLOW_FILE_STORE=true"])
def test_a_refusal_is_no_outage_and_keeps_its_remedy(tmp_path, client, uri, caplog, remedy):
    if "restore" in remedy:
        client.delete_experiment(client.create_experiment("deleted"))
    track(
        plate(name="deleted", tracking={"uri": uri if "restore" in remedy else tmp_path.as_uri()}),
        tmp_path,
        1,
    )
    (warning,) = warnings(caplog)
    assert "refuses" in warning and remedy in warning and "when it answers" not in warning


def test_databricks_gets_an_absolute_experiment_name(monkeypatch):
    monkeypatch.delenv("MLFLOW_EXPERIMENT_NAME", raising=False)
    assert experiment_name(None, "plate", "databricks://work") == "/Shared/plate"
    assert experiment_name("/Users/me/plate", "plate", "databricks") == "/Users/me/plate"


@contextlib.contextmanager
def mlflow_server(folder, port):
    command = [sys.executable, "-m", "mlflow", "server", "--host", "127.0.0.1", "--port", str(port)]
    command += ["--workers", "1", "--backend-store-uri", "sqlite:///mlflow.db"]
    settings = os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    with (folder / "server.log").open("w") as log:
        server = subprocess.Popen(command, cwd=folder, env=settings, stderr=log, start_new_session=True)

    def answers():
        assert server.poll() is None, (folder / "server.log").read_text()
        with (
            contextlib.suppress(OSError),
            urllib.request.urlopen(f"http://127.0.0.1:{port}/health", timeout=5),
        ):
            return True

    try:
        until(answers)
        yield server
    finally:
        os.killpg(server.pid, signal.SIGKILL)
        server.wait()


def test_a_server_gets_the_steps_that_it_missed_and_the_artifacts(tmp_path, first, caplog):
    shutil.copy(first[0] / "mlflow.db", tmp_path)
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    problem = plate(name="served", tracking={"uri": f"http://127.0.0.1:{port}"})
    client = MlflowClient(problem.tracking.uri)
    with contextlib.ExitStack() as servers:
        with Run.open(problem, tmp_path / "run") as run, Tracker(run) as tracker:
            evaluate(run, 3)
            until(lambda: warnings(caplog))
            (uploader,) = (
                p for p in psutil.Process().children() if "pesmoc_dist.tracking.uploader" in p.cmdline()
            )
            uploader.terminate()  # as a batch system does to all of a job's processes
            server = servers.enter_context(mlflow_server(tmp_path, port))
            until(lambda: tracker.run_id and len(history(client, tracker.run_id)) == 3)
            os.killpg(server.pid, signal.SIGSTOP)
            evaluate(run, 2)
        assert len(warnings(caplog)) == 1 and not tracker.synced
        os.killpg(server.pid, signal.SIGCONT)
        rebuild(problem, tmp_path / "run")
        (logged,) = runs(client, "served")
        assert (logged.info.run_id, logged.info.status) == (tracker.run_id, "KILLED")
        assert_every_step_once(client, tracker.run_id, run)
        (model,) = models(client, tracker.run_id)
        assert "MLmodel" in [file.path for file in client.list_logged_model_artifacts(model.model_id)]
    served = {path.name: path for path in (tmp_path / "mlartifacts").glob(f"*/{tracker.run_id}/**/*.*")}
    assert served.keys() == {
        "config.yaml",
        "evaluations.csv",
        "front.csv",
        "front.png",
        "recommended.csv",
        "report.html",
    }
    assert served["report.html"].read_bytes() == (tmp_path / "run" / "report.html").read_bytes()
