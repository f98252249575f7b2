"""`optimize` on a real Ray."""

import textwrap
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from pesmoc_dist import Optimizer, Problem, optimize
from pesmoc_dist.actors.retries import RETRIES
from pesmoc_dist.cli.progress import Progress
from pesmoc_dist.cluster.studies import run_study
from pesmoc_dist.search.engine import Search
from pesmoc_dist.tracking.tracker import ParentRun
from tests.cluster.jobs import config, events
from tests.cluster.watching import alive, pids
from tests.waiting import until

pytestmark = pytest.mark.usefixtures("shared_ray")

FAULTS = """
    import ctypes, os, subprocess, time, psutil
    from pathlib import Path
    HERE = Path(__file__).parent

    def f(params):
        fault = params["fault"]
        print("running", fault)
        if fault == "raise":
            raise ValueError("[bold]no mesh")
        if fault == "crash":
            ctypes.string_at(0)
        if fault == "hang":
            child = subprocess.Popen(["sleep", "600"], start_new_session=True)
            (HERE / "hung").write_text(f"{os.getpid()} {child.pid}")
            time.sleep(600)
        if fault == "lose once" and not (HERE / "lost").exists():
            child = subprocess.Popen(["sleep", "600"], start_new_session=True)
            (HERE / "lost").write_text(f"{os.getpid()} {child.pid}")
            next(p for p in psutil.Process().parents() if p.cmdline()[0].startswith("ray::")).kill()
            time.sleep(600)
        if fault == "lose always":
            psutil.Process().parent().kill()
            time.sleep(600)
        odd = {"nan": {"a": 1, "b": float("nan")}, "inf": {"a": float("inf"), "b": 1}, "missing": {"a": 2}}
        return odd.get(fault, {"a": params["x"], "b": 1 - params["x"], "note": "extra"})
"""
CAUSES = {
    "none": None,
    "raise": "ValueError: [bold]no mesh",
    "crash": "the interpreter crashed (killed by SIGSEGV)",
    "hang": "timed out after 3 s",
    "nan": "output 'b' is nan",
    "inf": "output 'a' is inf",
    "missing": "output 'b' is missing",
    "lose once": None,
    "lose always": "its worker process was killed (tried 4 times)",
}


def write(source):
    Path("sim.py").write_text(textwrap.dedent(source))
    return {"function": "sim.py:f"}


def test_each_fault_fails_its_own_trial_and_a_lost_worker_is_nobodys_fault(capsys):
    parameters = {"x": {"low": 0, "high": 1}, "fault": {"choices": list(CAUSES)}}
    start = [{"x": index / 10, "fault": fault} for index, fault in enumerate(CAUSES)]
    job = config(len(start), write(FAULTS) | {"timeout": 3}, parameters=parameters, start=start)

    result = optimize(Problem.from_dict(job))

    assert [event["error"] for event in events("finish")] == list(CAUSES.values())
    assert [event["trial"] for event in events("finish") if event["blameless"]] == [8]
    assert [event["trial"] for event in events("retry")] == [7] + [8] * RETRIES
    assert {event["host"] for event in events("finish")} == {"127.0.0.1"}
    table = result.evaluations.set_index("fault")
    assert (table.a["nan"], table.b["inf"], table.a["missing"], table.note["none"]) == (1, 1, 2, "extra")
    assert sorted(result.front.fault) == ["lose once", "none"]
    assert Path("runs/job/trials/1/stdout.log").read_text() == "running raise\n"
    assert 'sim.py", line' in Path("runs/job/trials/1/stderr.log").read_text()
    until(lambda: not any(map(alive, pids(Path("hung")) + pids(Path("lost")))))
    shown = capsys.readouterr().out
    assert all(shown.count(cause) >= 2 for cause in CAUSES.values() if cause)  # as it happens, and at the end
    assert "runs/job/front.csv" in shown and "reference" in shown


def test_eight_failures_alike_stop_the_run_and_the_same_call_goes_on():
    broken = "def f(params):\n    raise KeyError(f'no licence for {params}')"
    problem = Problem.from_dict(config(11, write(broken)))
    with pytest.raises(RuntimeError, match=r"(?s)first 8 trials.*no licence.*sim\.py\", line 2"):
        optimize(problem)
    assert len(events("start")) == len(events("excuse")) == 8

    write("def f(params):\n    return {'a': params['x'], 'b': 1}")
    assert list(optimize(problem).evaluations.status) == ["failed"] * 8 + ["done"] * 3


def test_results_and_time_outs_are_recorded_while_a_proposal_is_stuck(monkeypatch):
    source = """
        import time
        from pathlib import Path
        def f(params):
            while params["x"] == 1 or (params["x"] and not Path(__file__).with_name("proposing").exists()):
                time.sleep(0.02)
            return {"a": params["x"], "b": 1}
    """
    asked, propose = [], Search.propose

    def stuck(search, history, n):
        asked.append(n)
        if len(asked) == 2:
            Path("proposing").touch()
            until(lambda: len(events("finish")) == 3)
        return propose(search, history, n)

    monkeypatch.setattr(Search, "propose", stuck)
    start = [{"x": 0}, {"x": 0.5}, {"x": 1}]
    optimize(Problem.from_dict(config(4, write(source) | {"timeout": 10}, parallel=3, start=start)))
    order = [(event["event"], event["trial"]) for event in events("start", "finish")]
    assert order[3:7] == [("finish", 0), ("finish", 1), ("finish", 2), ("start", 3)]
    assert asked[:3] == [3, 1, 2]


def test_one_seed_gives_the_same_proposals_in_process_and_on_one_or_two_actors(store):
    def problem(actors):
        def curve(params):
            return {"a": params["x"], "b": (1 - params["x"]) ** 2, "c": params["x"] - 0.2}

        changes = {"strategy": "auto", "constraints": {"c": {"min": 0}}, "seed": 3}
        return Problem.from_dict(
            config(9, {"function": curve}, method={"samples": 3, "actors": actors}, **changes)
        )

    optimizer, expected = Optimizer(problem(1)), []
    while trials := optimizer.ask(1):
        expected.append(trials[0].params["x"])
        optimizer.tell(trials[0], problem(1).tasks["sim"].function(trials[0].params))

    with ParentRun("study", uri=store) as parent:
        problems = {"1": problem(1), "2": problem(2)}
        results = run_study(problems, Path("runs"), Progress.labelled, at_once=2, parent=parent.link)

    for actors, result in results.items():
        assert list(result.evaluations.x) == expected
        assert len(events("samples", out=f"runs/{actors}")[0]["hosts"]) == int(actors)
        assert {"learn", "confirm"} & {event["move"] for event in events("start", out=f"runs/{actors}")}

    from mlflow import MlflowClient

    client = MlflowClient(store)
    experiments = [experiment.experiment_id for experiment in client.search_experiments()]
    children = client.search_runs(experiments, f"tags.`mlflow.parentRunId` = '{parent.run_id}'")
    assert [len(client.get_metric_history(child.info.run_id, "cost")) for child in children] == [9, 9]


def test_eight_trials_run_at_once_on_any_number_of_cores_when_called_from_a_thread():
    source = """
        import os, time
        from pathlib import Path
        def f(params):
            gathered = Path(__file__).with_name("pids")
            with gathered.open("a") as file:
                print(os.getpid(), file=file)
            while len(gathered.read_text().split()) < 8:
                time.sleep(0.02)
            return {"a": params["x"], "b": 1 - params["x"]}
    """
    problem = Problem.from_dict(config(20, write(source) | {"timeout": 120}, parallel=8))
    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(optimize, problem).result()
    assert list(result.evaluations.status) == ["done"] * 20
    assert {event["slot"] for event in events("finish")} == set(range(8))
    assert len(set(pids(Path("pids")))) == 8
    assert not any(map(alive, pids(Path("pids"))))
