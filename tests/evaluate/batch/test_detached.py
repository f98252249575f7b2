import shutil
from dataclasses import replace

import psutil
import pytest

from pesmoc_dist.evaluate import outcome_file
from pesmoc_dist.evaluate.batch import detached
from pesmoc_dist.evaluate.batch.launch import FINISHED, SUPERVISOR, Launch, find
from pesmoc_dist.evaluate.batch.survey import survey
from pesmoc_dist.evaluate.batch.trials import BatchTrials, cancel, holds, launched
from pesmoc_dist.evaluate.errors import Closed
from tests.evaluate.batch.long_trials import Gate, in_background, is_gone, trial
from tests.waiting import until


@pytest.fixture
def gate(tmp_path):
    yield Gate(tmp_path)
    cancel(launched(tmp_path / "trials"))


def left_running(gate, **keys):
    """A detached trial whose starter has stopped at once, as after a second Ctrl-C."""
    program, request = trial(gate.folder / "trials", {"command": gate.command, "detach": True} | keys)
    starter = BatchTrials(program)
    waiting = in_background(starter.run, request)
    until(gate.began)
    starter.close(cancel=True)
    assert isinstance(waiting.exception(), Closed)
    return program, request


def test_a_running_trial_is_adopted(gate):
    program, request = left_running(gate)
    assert "running detached on" in survey(request.folder.parent)[0]
    adopted = in_background(BatchTrials(program).run, request)
    gate.open()
    assert adopted.result().results == {"a": 0.5, "b": 2}
    assert gate.began() == [0.5]
    assert not holds(request.folder)


def test_a_trial_that_finished_alone_is_adopted_and_outlasts_a_cancel(gate):
    program, request = left_running(gate)
    gate.open()
    until(lambda: find(request.folder).has(FINISHED))
    assert survey(request.folder.parent) == {0: "finished, not yet recorded"}
    cancel([request.folder])
    assert BatchTrials(program).run(request).results == {"a": 0.5, "b": 2}
    assert gate.began() == [0.5]


def test_the_time_out_holds_with_nobody_waiting(gate):
    program, request = left_running(gate, timeout=3)
    until(lambda: find(request.folder).has(FINISHED))
    assert is_gone(*gate.pids())
    outcome = BatchTrials(program).run(request)
    assert (outcome.error, outcome.lost) == ("timed out after 3 s", False)


def test_a_trial_is_adopted_after_its_task_was_renamed_and_a_parameter_added(gate):
    program, request = left_running(gate)
    program = replace(program, tasks={"flow": replace(program.tasks["sim"], detach=False)})
    edited = replace(request, task="flow", params={"x": 0.5, "re": 2})
    gate.open()
    started_as = {"task": "sim", "params": {"x": 0.5}}
    assert BatchTrials(program).run(replace(edited, started_as=started_as)).results == {"a": 0.5, "b": 2}
    assert gate.began() == [0.5]
    assert outcome_file.collect(edited) is None


def test_cancelling_ends_the_simulation_and_voids_what_it_then_printed(gate):
    _, request = left_running(gate)
    cancel([request.folder])
    assert is_gone(*gate.pids())
    assert not holds(request.folder)
    assert outcome_file.load(request) is None


def test_a_killed_supervisor_takes_its_simulation_along_and_blames_no_design(gate):
    program, request = left_running(gate)
    psutil.Process(find(request.folder).supervisor.pid).kill()
    until(lambda: is_gone(*gate.pids()))
    outcome = BatchTrials(program).run(request)
    assert outcome.lost and not outcome.results


def test_deleting_the_runs_folder_leaves_no_orphan(gate):
    _, request = left_running(gate)
    supervisor = find(request.folder).supervisor.pid
    shutil.rmtree(request.folder.parent / ".launches")
    until(lambda: is_gone(supervisor, *gate.pids()))


def test_a_copy_of_the_run_does_not_cancel_the_originals_trial(gate):
    _, request = left_running(gate)
    copy = shutil.copytree(request.folder.parent, gate.folder / "copy")
    assert "to be run again" in survey(copy)[0]
    cancel(launched(copy))
    assert detached.is_running(find(request.folder)) and not launched(copy)


def test_a_launch_that_is_started_twice_runs_once(gate):
    program, request = trial(gate.folder / "trials", {"command": gate.command, "detach": True})
    Launch.create(program, request)  # and its starter is killed
    starts = [in_background(detached.start, find(request.folder), program.environment) for _ in range(3)]
    gate.open()
    assert [start.result() for start in starts] == [None] * 3
    assert BatchTrials(program).run(request).error is None
    assert gate.began() == [0.5]


def test_another_process_with_the_supervisors_number_is_left_alone(gate):
    program, request = trial(gate.folder / "trials", {"command": gate.command, "detach": True})
    launch = Launch.create(program, request)
    launch.claim()
    with psutil.Popen(["sleep", "1000"]) as stranger:
        launch.note_supervisor(stranger.pid)
        assert not detached.is_running(launch)
        cancel([request.folder])
        assert stranger.poll() is None
        stranger.kill()


def test_a_supervisor_on_another_machine_lives_while_it_gives_signs(gate, monkeypatch):
    program, request = trial(gate.folder / "trials", {"command": gate.command, "detach": True})
    launch = Launch.create(program, request)
    launch.claim()
    (launch.path / SUPERVISOR).write_text('{"host": "another", "pid": 1}')
    assert detached.is_running(launch)
    monkeypatch.setattr(detached, "LONGEST_SILENCE", 0.0)
    assert not detached.is_running(launch)


def test_a_function_inherits_the_environment_which_is_not_written_down(gate):
    (gate.folder / "f.py").write_text(
        "import os\nf = lambda p: {'a': p['x'], 'b': len(os.environ['SECRET'])}"
    )
    program, request = trial(gate.folder / "trials", {"function": f"{gate.folder}/f.py:f", "detach": True})
    program = replace(program, environment=program.environment | {"SECRET": "hunter2"})
    launch = Launch.create(program, request)
    assert all(b"hunter2" not in path.read_bytes() for path in launch.path.iterdir())
    assert BatchTrials(program).run(request).results == {"a": 0.5, "b": 7}
