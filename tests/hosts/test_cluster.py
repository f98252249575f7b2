"""cluster.yaml and jobs/ on three hosts that share no files, with the real launcher, ssh, Ray and MLflow.

The tests follow one another on one cluster, since bringing it up takes longer than any of them.
"""

import contextlib
import csv
import json
import shutil
import time
from collections import Counter

import pytest

from tests.hosts.bed import MLFLOW, Bed
from tests.hosts.network import HOME, REPOSITORY, obstacle
from tests.waiting import until

pytestmark = [pytest.mark.slow, pytest.mark.skipif(bool(reason := obstacle()), reason=str(reason))]

BUDGET, CUT = 32, 30.0
SUBMIT = "ray submit cluster.yaml jobs/run.py -- problem/problem.yaml"
# The dashboard listens on loopback, so a user reaches it through a tunnel, as `ray dashboard` makes.
TUNNEL = "ssh -i /run/shared/key -o StrictHostKeyChecking=no -f -L 8265:localhost:8265 root@head sleep 600"
JOB = "ray job submit --address http://127.0.0.1:8265 --working-dir problem"


def events(bed, kind, run="problem"):
    journal = bed.head.home / "runs" / run / "journal.jsonl"
    lines = journal.read_text().split("\n")[:-1] if journal.exists() else []
    return [event for event in map(json.loads, lines) if event["event"] == kind]


def close_gates(*hosts):
    for host in hosts:
        (host.home / "gate").mkdir()


def at_gate(host):
    return list((host.home / "gate").iterdir())


def open_gates(*hosts):
    for host in hosts:
        shutil.rmtree((host.home / "gate").rename(host.home / "open"))


def while_running(job, condition, what):
    def holds():
        assert job.process.poll() is None, f"the job ended before {what}\n{job.output}"
        return condition()

    until(holds, what)


def mlflow_runs(bed, experiment):
    found = bed.mlflow(f"experiments/get-by-name?experiment_name={experiment}")["experiment"]
    return bed.mlflow("runs/search", {"experiment_ids": [found["experiment_id"]]})["runs"]


def assert_each_counted_once(bed, budget):
    for kind in ("start", "finish"):
        assert Counter(event["trial"] for event in events(bed, kind)) == Counter(range(budget))
    assert {event["status"] for event in events(bed, "finish")} == {"done"}
    (run,) = mlflow_runs(bed, "hosts")
    assert run["info"]["status"] == "FINISHED"
    for metric in ("hypervolume", "cost"):
        query = f"metrics/get-history?run_id={run['info']['run_id']}&metric_key={metric}&max_results=1000"
        steps = sorted(point["step"] for point in bed.mlflow(query)["metrics"])
        assert steps == list(range(steps[0], steps[0] + budget))


def suffer(bed):
    """One run, in which a worker dies and comes back, another is cut off, and MLflow stops meanwhile."""
    bed.run("ray rsync-up cluster.yaml problem/ problem/")
    shutil.copytree(bed.checkout / "jobs", bed.checkout / "problem/jobs")  # for `ray job submit`
    close_gates(bed.head)  # or it may use up the budget while the workers start
    job = bed.start(SUBMIT)
    workers = {bed.worker1.address, bed.worker2.address}
    while_running(job, lambda: {e["host"] for e in events(bed, "finish")} == workers, "both workers answer")
    while_running(job, lambda: any(e["move"] == "learn" for e in events(bed, "start")), "the model proposes")
    close_gates(bed.worker1, bed.worker2)
    while_running(job, lambda: all(map(at_gate, bed.nodes)), "every host is in a simulation")
    bed.run("ray exec cluster.yaml 'pesmoc set problem/problem.yaml budget.time=9h'")

    bed.worker1.kill()
    open_gates(bed.worker1)
    close_gates(bed.worker1)
    while_running(job, lambda: events(bed, "retry"), "the killed worker's trial is retried")
    bed.worker1.boot()  # the head's autoscaler starts Ray on it again

    bed.stop_mlflow()
    bed.worker2.cut_off()
    cut, before = time.monotonic(), len(events(bed, "finish"))
    for ticket in at_gate(bed.head) + at_gate(bed.worker2):
        ticket.unlink()  # results that cannot reach MLflow, and one that cannot reach the head
    while_running(job, lambda: len(events(bed, "finish")) > before, "a result comes while MLflow is down")
    while_running(job, lambda: "Cannot log to MLflow" in job.output, "the outage is noticed")
    bed.start_mlflow()
    time.sleep(max(0.0, cut + CUT - time.monotonic()))
    bed.worker2.reconnect()

    until(bed.mlflow_answers, "MLflow is back")
    until(lambda: bed.has_joined(bed.worker1), "the killed worker has joined again")
    open_gates(*bed.nodes)
    return job.succeeds()


@pytest.fixture(scope="module")
def launched(tmp_path_factory):
    with contextlib.closing(Bed(tmp_path_factory.mktemp("hosts"))) as bed:
        bed.launch()
        yield bed


@pytest.fixture(scope="module")
def bed(launched):
    """The cluster, after that run."""
    launched.said = suffer(launched)
    return launched


def test_a_run_outlives_a_killed_worker_a_cut_and_an_mlflow_outage(bed):
    assert_each_counted_once(bed, BUDGET)
    assert bed.worker1.address in {event["host"] for event in events(bed, "retry")}
    assert f"A sample actor on {bed.worker1.address} was lost" in bed.said


def test_a_command_on_the_head_steers_what_ray_submit_began(bed):
    assert [event["command"] for event in events(bed, "request")] == ["set"]
    assert "budget.time is now 9.0 h" in bed.said


def test_evaluations_and_ep_run_on_several_hosts(bed):
    assert {event["host"] for event in events(bed, "finish")} == {host.address for host in bed.nodes}
    assert set(events(bed, "samples")[0]["hosts"]) == {bed.worker1.address, bed.worker2.address}
    first = next(event for event in events(bed, "start") if event["move"] == "learn")
    assert "gain/measure" in first["metrics"]  # EP's answer, while the samples were where they began
    assert first["at"] < events(bed, "samples")[1]["at"]
    assert "keep dying" not in bed.said


def test_a_node_that_joins_gets_trials_and_samples(bed):
    killed = events(bed, "retry")[0]["at"]
    assert bed.worker1.address in {e["host"] for e in events(bed, "finish") if e["began"] > killed}
    assert bed.worker1.address in events(bed, "samples")[-1]["hosts"]


def test_hosts_share_no_files_and_have_no_way_out(bed):
    for host in bed.nodes[1:]:
        seen = bed.run(f"ls -d problem runs {REPOSITORY}/tests 2>/dev/null; ip -brief route", host)
        assert [line.split()[0] for line in seen.splitlines()] == ["198.18.0.0/24"]


def test_the_cluster_wants_its_token(bed):
    ask = "import urllib.request as u; u.urlopen('http://127.0.0.1:8265/api/jobs/')"
    stranger = bed.start(f'python -S -c "{ask}"', bed.head)
    assert stranger.wait() != 0
    assert "HTTP Error 401" in stranger.output


def test_results_logs_and_artifacts_come_home(bed):
    bed.run("ray rsync-down cluster.yaml runs/ runs/")
    folder, names = bed.checkout / "runs/problem", {host.address: host.name for host in bed.nodes}
    for event in events(bed, "finish"):
        log = folder / "trials" / str(event["trial"]) / "stdout.log"
        assert log.read_text() == f"ran on {names[event['host']]}\n"
    for row in csv.DictReader((folder / "evaluations.csv").read_text().splitlines()):
        assert float(row["total"]) == pytest.approx(float(row["x"]) + float(row["y"]))
    (run,) = mlflow_runs(bed, "hosts")
    for name in ("evaluations.csv", "front.csv", "recommended.csv", "report.html"):
        assert bed.artifact(run["info"]["run_id"], name) == (folder / name).read_text()


def test_a_restarted_head_resumes_what_ray_job_submit_began(bed):
    more = f"--evaluations {BUDGET + 4}"
    close_gates(*bed.nodes)
    job = bed.start(f"{TUNNEL} && {JOB} -- python jobs/run.py problem.yaml {more}")
    while_running(job, lambda: sum(len(at_gate(host)) for host in bed.nodes) == 3, "three trials run")
    bed.head.kill()
    job.wait()
    bed.head.boot()
    bed.up()
    open_gates(*bed.nodes)
    bed.run(f"ray exec cluster.yaml 'pesmoc run problem/problem.yaml --address auto {more}'")

    assert_each_counted_once(bed, BUDGET + 4)
    repeated = {event["trial"] for event in events(bed, "retry") if event["trial"] >= BUDGET}
    assert repeated == {BUDGET, BUDGET + 1, BUDGET + 2}
    assert len({event["host"] for event in events(bed, "finish")[BUDGET:]}) > 1


def test_a_pipeline_crosses_nodes_and_its_detached_trial_outlives_the_coordinator(launched):
    """The mesh is made on one worker. Its two solves run on the head and, detached, on the other worker."""
    bed = launched

    def task(host, script, **settings):
        command = ["sh", "-c", f"hostname; echo $$ >> ~/ran; {script}"]
        return {"command": command, "resources": {f"node:{host.address}": 0.1}, **settings}

    wait = "while [ -e ~/hold ]; do sleep 0.2; done"
    threads = "echo threads = 0$OMP_NUM_THREADS"
    config = {
        "parameters": {"x": {"low": 0, "high": 1}},
        "objectives": {"a": "minimize", "b": "minimize"},
        "tasks": {
            "mesh": task(bed.worker1, "head -c 40000000 /dev/zero > mesh"),
            "static": task(bed.head, f"echo a = $(wc -c < mesh); {threads}", after="mesh", outputs=["a"]),
            "modal": task(
                bed.worker2,
                f"{wait}; echo b = $(cat mesh table.bin | wc -c); {threads}",
                after="mesh",
                outputs=["b"],
                links=["table.bin"],
                detach=True,
            ),
        },
        "start": [{"x": 0.5}],
        "budget": {"evaluations": 3},
        "strategy": "random",
        "method": {"samples": 1},
        "tracking": {"uri": MLFLOW},
    }
    (bed.head.home / "pipeline.json").write_text(json.dumps(config))
    (bed.head.home / "table.bin").write_text("1234567")
    (bed.worker2.home / "hold").touch()
    run = "pesmoc run pipeline.json --address auto"
    job = bed.start(f"ray exec cluster.yaml 'echo $BASHPID > coordinator; exec {run}'")
    while_running(job, (bed.worker2.home / "ran").exists, "the detached trial runs")
    bed.run("kill -9 $(cat coordinator)", bed.head)
    job.wait()

    job = bed.start(f"ray exec cluster.yaml '{run}'")
    while_running(job, lambda: events(bed, "adopt", "pipeline"), "the trial is adopted")
    (bed.worker2.home / "hold").unlink()
    job.succeeds()

    mesh, static, modal = events(bed, "finish", "pipeline")
    assert [e["host"] for e in (mesh, static, modal)] == [
        h.address for h in (bed.worker1, bed.head, bed.worker2)
    ]
    assert static["outputs"] == {"a": 40_000_000, "threads": 0}  # the launcher's limit of 1 is taken off
    assert modal["outputs"] == {"b": 40_000_007, "threads": 0}
    assert [len((host.home / "ran").read_text().split()) for host in bed.nodes] == [1, 1, 1]
    assert not events(bed, "retry", "pipeline")
    assert (bed.head.home / "runs/pipeline/trials/2/stdout.log").read_text().startswith("worker2\n")


def test_a_study_submitted_in_both_ways_makes_child_runs_of_one_mlflow_run(bed):
    config = json.dumps(
        {
            "parameters": {"x": {"low": -1, "high": 1}, "y": {"low": -1, "high": 1}},
            "objectives": {"f1": "minimize", "f2": "minimize"},
            "tasks": {"toy": {"function": "pesmoc_dist.examples.analytic:toy"}},
            "method": {"samples": 1},
            "tracking": {"uri": MLFLOW, "experiment": "study"},
        }
    )
    (bed.checkout / "problem/toy.json").write_text(config)
    bed.run(f"{TUNNEL} && {JOB} -- python jobs/study.py toy.json --seeds 1 --evaluations 3")
    (bed.head.home / "toy.json").write_text(config)
    bed.run(f"ray submit cluster.yaml jobs/study.py -- {HOME}/toy.json --seeds 2 --evaluations 3")

    runs = {run["info"]["run_name"]: run for run in mlflow_runs(bed, "study")}
    assert {run["info"]["status"] for run in runs.values()} == {"FINISHED"}
    parent = runs.pop("study")["info"]["run_id"]
    assert set(runs) == {"toy-seed0", "toy-seed1"}
    for name, run in runs.items():
        assert {"key": "mlflow.parentRunId", "value": parent} in run["data"]["tags"]
        assert len(events(bed, "finish", f"study/{name}")) == 3
    assert len(events(bed, "open", "study/toy-seed0")) == 2  # begun in one way, and resumed in the other
    table = csv.DictReader(bed.artifact(parent, "study.csv").splitlines())
    assert [(row["seed"], row["evaluations"]) for row in table] == [("0", "3"), ("1", "3")]
