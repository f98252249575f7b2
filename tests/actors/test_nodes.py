"""Nodes that join and die. The second node is a real one, with a scratch folder as its file system."""

import contextlib
import json
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pesmoc_dist import Problem, optimize
from pesmoc_dist.actors import connection as connections
from pesmoc_dist.actors import resources, usage
from pesmoc_dist.actors.connection import Node, RayConnection
from pesmoc_dist.actors.samples import RaySamples, spread
from pesmoc_dist.actors.startup import connect
from pesmoc_dist.evaluate.cpus import usable_cpus
from pesmoc_dist.history.evaluations import History
from pesmoc_dist.search.engine import Search
from tests.actors.second_node import is_idle_to_ray, second_node, wait_for_lone_head
from tests.cluster.jobs import config, events
from tests.cluster.watching import alive, pids
from tests.waiting import until

pytestmark = pytest.mark.slow

SIMULATION = """
import os, time
from pathlib import Path
from helper import square
def f(params):
    node, meeting = os.environ.get("NODE", "first"), Path({meeting!r})
    print("on", node)
    with (meeting / node).open("a") as file:
        print(os.getpid(), file=file)
    began = time.time()
    while (meeting / f"hold {{node}}").exists():
        time.sleep(0.02)
    time.sleep(0.2)
    seen = {{name: os.environ.get(name, "") for name in ("CUDA_VISIBLE_DEVICES", "OMP_NUM_THREADS")}}
    extras = {{"node": node, "file": __file__, "began": began, "ended": time.time()}}
    return {{"a": params["x"], "b": square(1 - params["x"])}} | extras | seen
"""


@pytest.fixture
def task(shared_ray, tmp_path):
    Path("helper.py").write_text("def square(x): return x * x")
    Path("sim.py").write_text(SIMULATION.format(meeting=str(tmp_path)))
    yield {"function": "sim.py:f"}
    wait_for_lone_head()


def test_a_request_is_reported_then_met_by_a_node_that_joins(task, caplog):
    wanted = {"resources": {"licence": 1, "gpus": 1, "cpus": 2}}
    with connect(), ThreadPoolExecutor(1) as pool:
        job = pool.submit(optimize, Problem.from_dict(config(3, task | wanted, parallel=3)))
        until(lambda: "tasks.sim.resources: no node has" in caplog.text or job.done())
        with second_node():
            table = job.result().evaluations.sort_values("began")

            import ray

            until(lambda: ray.available_resources().get("licence") == 1)
    assert list(table.node) == ["second"] * 3
    assert (table.began[1:].to_numpy() >= table.ended[:-1].to_numpy()).all()
    assert set(zip(table.CUDA_VISIBLE_DEVICES, table.OMP_NUM_THREADS, strict=True)) == {("0", "2")}
    assert str(Path("sim.py").resolve()) not in set(table.file)
    assert Path("runs/job/trials/2/stdout.log").read_text() == "on second\n"
    assert json.loads(Path("runs/job/trials/2/params.json").read_text()).keys() == {"x"}


def test_a_request_that_nothing_meets_ends_the_run_and_keeps_its_trial(task, monkeypatch):
    monkeypatch.setattr(resources, "PATIENCE", 0)
    with pytest.raises(RuntimeError, match="no node has cpus: 4000"):
        optimize(Problem.from_dict(config(3, task | {"resources": {"cpus": 4000}})))
    assert list(pd.read_csv("runs/job/evaluations.csv").status) == ["running"]


def test_a_lost_nodes_trials_and_samples_move_and_nothing_counts_twice(task, caplog):
    problem = Problem.from_dict(config(9, task, parallel=2, strategy="auto", method={"samples": 2}))
    Path("hold second").touch()
    Path("hold first").touch()
    with ThreadPoolExecutor(1) as pool:
        with second_node(dies_silently=True):
            job = pool.submit(optimize, problem)
            until(lambda: (pids(Path("first")) and pids(Path("second"))) or job.done())
        Path("hold first").unlink()
        table = job.result().evaluations
    assert list(table.status) == ["done"] * 9
    assert set(table.node) == {"first"}
    assert sorted(event["trial"] for event in events("finish")) == list(range(9))
    assert events("retry") and "sample actor on 127.0.0.1 was lost" in caplog.text
    assert not any(map(alive, pids(Path("second"))))


def test_trials_beyond_the_heads_cpus_wait_for_a_node_that_is_promised(task, monkeypatch, caplog):
    monkeypatch.setenv("SLURM_JOB_NUM_NODES", "2")
    cpus = usable_cpus()
    Path("hold first").touch()
    with ThreadPoolExecutor(1) as pool:
        job = pool.submit(optimize, Problem.from_dict(config(cpus + 1, task, parallel=cpus + 1)))
        until(lambda: "Only 1 of 2 nodes have joined" in caplog.text or job.done())
        with second_node():
            until(lambda: pids(Path("second")) or job.done())
            Path("hold first").unlink()
            assert sorted(job.result().evaluations.node) == ["first"] * cpus + ["second"]


def parabola(task):
    """A history from which the model proposes, on two actors."""
    problem = Problem.from_dict(config(20, task, strategy="auto", method={"samples": 2, "actors": 2}))
    history = History(problem)
    for x in (0.0, 0.1, 0.3, 0.5, 0.6, 0.8, 0.9, 1.0):
        history.add({"x": x}, {"a": x, "b": (1 - x) ** 2})
    return problem, history


def kill(connection, share):
    os.kill(
        connection.result(connection.call(share.actor.__ray_call__, lambda actor: os.getpid())),
        signal.SIGKILL,
    )


def test_a_killed_actor_on_this_node_is_rebuilt(task, caplog):
    problem, history = parabola(task)
    with connect(), contextlib.closing(RayConnection()) as connection:
        samples = RaySamples(connection, problem.method, problem.seed, on_move=lambda hosts: None)
        search = Search(problem, samples)
        [before] = search.propose(history, 1)
        kill(connection, samples.shares[0])
        [after] = search.propose(history, 1)
    assert "sample actor on 127.0.0.1 was lost" in caplog.text
    assert after.move == before.move != "initial"


def test_actors_lost_together_have_every_host_named(task, caplog):
    problem, history = parabola(task)
    with connect(), contextlib.closing(RayConnection()) as connection:
        samples = RaySamples(connection, problem.method, problem.seed, on_move=lambda hosts: None)
        for position, share in enumerate(samples.shares):
            # Every node here has the loopback address, so they get names to tell them apart.
            samples.shares[position] = replace(share, node=replace(share.node, host=f"host{position}"))
            kill(connection, share)
        [proposal] = Search(problem, samples).propose(history, 1)
    assert "on host0 was lost" in caplog.text and "on host1 was lost" in caplog.text
    assert proposal.move != "initial"


def test_samples_follow_a_node_that_joins_leave_it_when_idle_and_propose_as_if_they_had_not(
    task, monkeypatch
):
    monkeypatch.setattr(connections, "PING_INTERVAL", 0.2)
    problem, history = parabola(task)
    alone = Search(problem)

    def step():
        [proposal], [expected] = spread_out.propose(history, 1), alone.propose(history, 1)
        assert proposal.move != "initial" and proposal.params == expected.params
        history.add(proposal.params, {"a": proposal.params["x"], "b": (1 - proposal.params["x"]) ** 2})

    with connect(), contextlib.closing(RayConnection()) as connection:
        samples = RaySamples(connection, problem.method, problem.seed, on_move=lambda hosts: None)
        spread_out = Search(problem, samples)
        step()
        with second_node() as second:
            until(lambda: second in [node.id for node in connection.nodes()])
            step()
            assert [share.node.id for share in samples.shares] == [second, connection.home]

            import ray

            assert ray.available_resources()["CPU"] == ray.cluster_resources()["CPU"]
            assert not is_idle_to_ray(second)
            monkeypatch.setattr(usage, "IDLE", 0.5)
            samples._kept_until = 0.0
            until(lambda: is_idle_to_ray(second))
            step()
            assert {share.node.id for share in samples.shares} == {connection.home}


@settings(derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.integers(0, 64), min_size=1, max_size=12), st.integers(1, 40), st.none() | st.integers(1, 50)
)
def test_every_sample_has_one_actor_and_every_node_one_before_any_has_two(cpus, samples, actors):
    nodes = [Node(str(index), "", {"CPU": count}) for index, count in enumerate(cpus)]
    plan = spread(nodes, samples, actors)
    assert [index for _, indices in plan for index in indices] == list(range(samples))
    assert all(indices for _, indices in plan)
    assert len({node.id for node, _ in plan}) == min(len(plan), len(nodes))
    assert len(plan) == min(actors, samples) if actors else len(plan) <= max(1, sum(cpus))
