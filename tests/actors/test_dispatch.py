"""A simulation that a batch system's signal ends before the coordinator hears of it."""

import contextlib
import sys
import threading
from pathlib import Path

import pytest

from pesmoc_dist import Problem
from pesmoc_dist.actors import dispatch
from pesmoc_dist.actors.connection import RayConnection
from pesmoc_dist.actors.startup import connect
from pesmoc_dist.actors.task_specs import build_program
from pesmoc_dist.evaluate.errors import Closed
from pesmoc_dist.history.evaluations import History
from tests.cluster.jobs import config

pytestmark = pytest.mark.slow

SOLVER = """
import os, signal, sys
from pathlib import Path
with Path(__file__).with_name("ran").open("a") as ran:
    print("once", file=ran)
os.kill(os.getpid() if sys.argv[1] == "solver" else os.getppid(), signal.SIGTERM)
signal.pause()
"""


class LateNews(threading.Event):
    """A stop that arrives only when it is waited for."""

    def wait(self, timeout=None):
        if timeout:
            self.set()
        return self.is_set()


@pytest.mark.parametrize("signalled", ["solver", "runner"])
def test_it_is_neither_blamed_on_the_design_nor_run_again(shared_ray, signalled):
    Path("solver.py").write_text(SOLVER)
    task = {"command": [sys.executable, str(Path("solver.py").resolve()), signalled, "{x}"]}
    problem = Problem.from_dict(config(1, task))
    trial = History(problem).start({"x": 0.5}, "sim", "initial")
    with connect(), contextlib.closing(RayConnection()) as connection:
        dispatcher = dispatch.Dispatcher(connection, problem, build_program(problem), Path("trials"))
        dispatcher.draining = LateNews()
        with contextlib.closing(dispatcher), pytest.raises(Closed):
            dispatcher.run(trial, on_loss=lambda attempt: None)
    assert Path("ran").read_text() == "once\n"
