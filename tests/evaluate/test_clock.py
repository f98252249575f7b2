"""Pauses, made as a batch system makes them: by stopping every process of a trial."""

import contextlib
import time

import psutil
import pytest

from pesmoc_dist.evaluate.runner_process import RunnerProcess
from tests.evaluate.batch.long_trials import Gate, in_background, trial
from tests.waiting import until

TIMEOUT = 5


@pytest.mark.slow
def test_a_pause_is_neither_cost_nor_time_out_and_the_time_out_holds_after_it(tmp_path):
    gate = Gate(tmp_path)
    (tmp_path / "f.py").write_text(
        "import subprocess\ndef f(p):\n"
        f"    subprocess.run([*{gate.command[:2]}, str(p['x'])])\n    return {{'a': 1, 'b': 2}}"
    )
    command, function = {"command": gate.command}, {"function": f"{tmp_path}/f.py:f"}
    with contextlib.ExitStack() as stack:
        running, stopped = [], []
        for id, task in enumerate([command, function, command]):
            program, request = trial(tmp_path / "trials", task | {"timeout": TIMEOUT}, x=id / 2, id=id)
            runner = stack.enter_context(contextlib.closing(RunnerProcess(program, {})))
            running.append(in_background(runner.run, request))
            until(lambda: len(gate.began()) == len(running))
            solver = psutil.Process(gate.pids()[-1])
            for process in [solver, *solver.parents()[:3]]:  # the runner and its guards
                process.suspend()
                stopped.append(process)
        time.sleep(TIMEOUT + 0.5)
        gate.open(0.0), gate.open(0.5)
        for process in stopped:
            process.resume()
        *finished, hung = (future.result() for future in running)
    assert [(outcome.error, outcome.seconds < TIMEOUT) for outcome in finished] == [(None, True)] * 2
    assert hung.error == f"timed out after {TIMEOUT} s"
