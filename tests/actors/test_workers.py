"""Trials on a real second node: what goes there, what comes back, and what is found there later."""

import contextlib
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

from pesmoc_dist import Problem
from pesmoc_dist.actors import connection, node_evaluators, transfer, trial_files, usage
from pesmoc_dist.actors.connection import RayConnection
from pesmoc_dist.actors.dispatch import Dispatcher
from pesmoc_dist.actors.startup import connect
from pesmoc_dist.actors.task_specs import build_program
from pesmoc_dist.actors.worker_trials import WorkerTrials
from pesmoc_dist.cluster.batch_trials import cancel_on_workers
from pesmoc_dist.evaluate.errors import Closed
from pesmoc_dist.evaluate.worker_notes import note_worker, remove_note
from pesmoc_dist.history.evaluations import Trial
from tests.actors.second_node import is_idle_to_ray, second_node, wait_for_lone_head
from tests.cluster.jobs import config, shell
from tests.cluster.watching import alive, pids
from tests.waiting import until

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("worker", "workplace")]

THERE = {"resources": {"licence": 0.1}}
LARGE = trial_files.OTHER_FILES + transfer.BATCH_BYTES // 2


@pytest.fixture(scope="module")
def worker(head):
    with pytest.MonkeyPatch.context() as patch:
        for name, value in head.items():
            patch.setenv(name, value)
        # As after `ray up`.
        patch.setenv("OMP_NUM_THREADS", "1")
        patch.setenv("PYTHONWARNINGS", "ignore")
        with connect():
            with second_node() as id:
                patch.delenv("OMP_NUM_THREADS")
                yield id
            wait_for_lone_head()


def held(**task):
    return shell(
        f"while [ -e {Path('hold').resolve()} ]; do sleep 0.05; done; echo a = 1; echo b = 2", **task
    )


@contextlib.contextmanager
def dispatching(**tasks):
    problem = Problem.from_dict(config(9, {}, tasks=tasks, parallel=4))
    with contextlib.closing(RayConnection()) as connection:
        dispatcher = Dispatcher(connection, problem, build_program(problem), Path("trials"), can_grow=True)
        with contextlib.closing(dispatcher):
            yield dispatcher


def trial(id, task="sim"):
    return Trial(id, {"x": 0.5}, task, ())


def run(dispatcher, id, task="sim", **upstream):
    return dispatcher.run(
        trial(id, task), lambda attempt: pytest.fail(attempt.outcome.error), upstream
    ).outcome


def test_a_large_mesh_serves_tasks_on_both_nodes_and_is_made_again_only_if_it_is_gone(caplog):
    Path("table.bin").write_text("7")
    tasks = {
        "mesh": shell(f"head -c {LARGE} /dev/zero > mesh; echo $NODE > node", **THERE),
        "here": shell(
            "echo a = $(wc -c < mesh)", after="mesh", outputs=["a"], resources={"node:__internal_head__": 0.1}
        ),
        "there": shell(
            "test -L table.bin && echo b = $(wc -c < mesh)$(cat table.bin)",
            after="mesh",
            outputs=["b"],
            links=["table.bin"],
            **THERE,
        ),
    }
    with dispatching(**tasks) as dispatcher:
        assert run(dispatcher, 0, "mesh").error is None
        assert run(dispatcher, 1, "here", mesh=trial(0, "mesh")).results == {"a": LARGE}
    with dispatching(**tasks) as dispatcher:
        assert run(dispatcher, 2, "there", mesh=trial(0, "mesh")).results == {"b": 10 * LARGE + 7}
        assert len(pids(Path("ran"))) == 3 and not Path("trials/2/mesh").exists()
        Path("trials/0/mesh").unlink()
        assert run(dispatcher, 3, "here", mesh=trial(0, "mesh")).results == {"a": LARGE}
    assert len(pids(Path("ran"))) == 5 and Path("trials/0/node").read_text() == "second\n"
    assert "Trial 0 (mesh) runs again, uncharged" in caplog.text and "0/mesh is gone" in caplog.text


@pytest.mark.parametrize(("users", "cpus", "seen"), [(None, 0, 0), (None, 2, 2), ("3", 0, 3), ("3", 2, 3)])
def test_threads_are_the_users_else_the_reserved_ones_and_never_rays(monkeypatch, users, cpus, seen):
    if users:
        monkeypatch.setenv("OMP_NUM_THREADS", users)
    task = shell("echo a = 0$OMP_NUM_THREADS; echo b = 0", resources={"licence": 0.1, "cpus": cpus})
    with dispatching(sim=task) as dispatcher:
        assert run(dispatcher, 0).results["a"] == seen


def test_an_idle_worker_is_left_to_the_autoscaler_unless_it_holds_a_result(worker, monkeypatch):
    monkeypatch.setattr(usage, "IDLE", 0.0)
    monkeypatch.setattr(connection, "PING_INTERVAL", 0.1)
    task = shell("pwd > where; head -c 9000000 /dev/zero > field; echo a = 1; echo b = 2", **THERE)
    with dispatching(sim=task) as dispatcher:
        note_worker(Path("trials/7"), "127.0.0.1")
        assert run(dispatcher, 0).error is None
        looks = []
        dispatcher.connection.on_idle.append(looks.append)
        until(lambda: len(looks) > 3)
        assert not is_idle_to_ray(worker)
        remove_note(Path("trials/7"))
        until(lambda: is_idle_to_ray(worker))
        assert run(dispatcher, 1).error is None
        until(lambda: is_idle_to_ray(worker))
    assert not Path(Path("trials/1/where").read_text().strip()).parents[1].exists()


@pytest.mark.parametrize("hindrance", ["slow start", "idle again"])
def test_the_work_folder_of_a_worker_that_was_left_is_deleted_at_the_end(worker, monkeypatch, hindrance):
    monkeypatch.setattr(usage, "IDLE", 0.0)
    monkeypatch.setattr(connection, "PING_INTERVAL", 0.1)
    with dispatching(sim=shell("pwd > where; echo a = 1; echo b = 2", **THERE)) as dispatcher:
        assert run(dispatcher, 0).error is None
        until(lambda: is_idle_to_ray(worker))
        folder = Path(Path("trials/0/where").read_text().strip()).parents[1]
        assert folder.exists()
        if hindrance == "slow start":
            monkeypatch.setattr(node_evaluators, "CLOSING", 0.0)
        else:
            nodes = dispatcher.connection.nodes()

            def with_sweeps():
                for node in nodes:
                    yield node
                    dispatcher._evaluators._leave({worker})

            monkeypatch.setattr(dispatcher.connection, "nodes", with_sweeps)
            monkeypatch.setattr(dispatcher.connection, "idle_nodes", set)
    assert not folder.exists()


def test_a_result_that_no_coordinator_took_is_collected_from_the_worker(monkeypatch):
    def killed(*arguments, **options):
        raise Closed

    task = shell("pwd > where; echo a = 1; echo b = 2", **THERE)
    with monkeypatch.context() as patch, dispatching(sim=task) as dispatcher, pytest.raises(Closed):
        patch.setattr(WorkerTrials, "bring_back", killed)
        run(dispatcher, 0)
    assert not Path("trials/0").exists()
    with dispatching(sim=task) as dispatcher:
        assert dispatcher.left_something(trial(0)) and not dispatcher.left_something(trial(1))
        assert dispatcher.recover(trial(0)).outcome.results == {"a": 1, "b": 2}
    assert len(pids(Path("ran"))) == 1
    assert not Path(Path("trials/0/where").read_text().strip()).parents[1].exists()


def test_the_checkpoint_of_an_attempt_whose_evaluator_was_killed_comes_back():
    Path("hold").touch()
    task = held(**THERE)
    task["command"][2] = "echo half > checkpoint; " + task["command"][2]
    with dispatching(sim=task) as dispatcher, ThreadPoolExecutor(1) as pool:
        attempt = pool.submit(dispatcher.run, trial(0), lambda attempt: Path("hold").unlink())
        [solver] = until(lambda: pids(Path("ran")))
        actor = next(p for p in psutil.Process(solver).parents() if p.cmdline()[0].startswith("ray::"))
        os.kill(actor.pid, signal.SIGKILL)
        assert attempt.result().outcome.results == {"a": 1, "b": 2}
    assert Path("trials/0.attempt-1/checkpoint").read_text() == "half\n"


READER = """
import os, psutil
from pathlib import Path
def read(folder):
    if not (once := Path({once!r})).exists():
        once.touch()
        psutil.Process().parent().kill()
        os.kill(os.getpid(), 9)
    return {{"a": (Path(folder) / "field").stat().st_size, "b": 0}}
"""


@pytest.mark.parametrize("place", [THERE, {"resources": {"node:__internal_head__": 0.1}}])
def test_a_simulation_whose_reading_was_lost_is_read_where_it_ran_and_not_run_again(place):
    Path("post.py").write_text(READER.format(once=str(Path("once").resolve())))
    with dispatching(
        sim=shell(f"head -c {LARGE} /dev/zero > field", read="post.py:read", **place)
    ) as dispatcher:
        assert dispatcher.run(trial(0), lambda attempt: None).outcome.results == {"a": LARGE, "b": 0}
    assert Path("once").exists() and len(pids(Path("ran"))) == 1


def test_a_detached_trial_outlives_its_job_until_it_is_cancelled():
    Path("hold").touch()
    with ThreadPoolExecutor(1) as pool, dispatching(sim=held(detach=True, **THERE)) as dispatcher:
        pool.submit(run, dispatcher, 0)
        [solver] = until(lambda: pids(Path("ran")))
    assert alive(solver)
    assert cancel_on_workers(Path()) == {}
    assert not alive(solver) and Path("trials/0/stdout.log").exists()


def test_a_detached_trial_is_adopted_by_the_next_job():
    Path("hold").touch()
    task = held(detach=True, **THERE)
    with ThreadPoolExecutor(1) as pool, dispatching(sim=task) as dispatcher:
        pool.submit(run, dispatcher, 0)
        until(lambda: pids(Path("ran")))
    with ThreadPoolExecutor(1) as pool, dispatching(sim=task) as dispatcher:
        attempt = pool.submit(dispatcher.recover, trial(0))

        import ray

        until(lambda: 0 < ray.available_resources().get("licence", 0) < 1 or attempt.done())
        assert alive(pids(Path("ran"))[0])
        Path("hold").unlink()
        assert attempt.result().outcome.results == {"a": 1, "b": 2}
    assert len(pids(Path("ran"))) == 1 and Path("trials/0/stdout.log").exists()
