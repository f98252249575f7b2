"""Commands: their steps, input and variables, and why one does not start."""

import subprocess
import sys

import pytest


def test_steps_share_a_folder_and_each_gets_stdin_once_it_exists(project):
    project.write("in", "{x}")
    steps = [["sh", "-c", "head -c 1 >seen"], ["sh", "-c", "echo y = $(cat seen -) >made"], ["cat", "made"]]
    assert project.once(steps=steps, stdin="in", templates=["in"]).results == {"y": 22}
    assert project.once(steps=[["sh", "-c", "echo y = 3 >new"], ["cat"]], stdin="new").results == {"y": 3}
    assert "there is no file 'other'" in project.once(steps=steps, stdin="other").error


def test_a_failed_step_is_named_with_its_own_words_and_ends_the_trial(project):
    steps = [["sh", "-c", "echo careful >&2"], ["sh", "-c", "echo no mesh; exit 3"], ["touch", "reached"]]
    assert project.once(steps=steps).error == "step 2 (sh): exit code 3: no mesh"
    assert project.left() == set()


@pytest.mark.parametrize(("users", "tasks", "expected"), [(None, None, 4), ("2", None, 2), ("2", 3, 3)])
def test_a_reservation_sets_the_threads_unless_the_user_has(project, monkeypatch, users, tasks, expected):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    if users:
        monkeypatch.setenv("OMP_NUM_THREADS", users)
    project.write(
        "sim.py", "import os\nAT_IMPORT = os.environ['OMP_NUM_THREADS']\nf = lambda p: {'y': AT_IMPORT}"
    )
    project.define({"t": {"function": "sim.py:f", "env": {"OMP_NUM_THREADS": tasks} if tasks else {}}})
    assert project.run("t", granted={"OMP_NUM_THREADS": "4"}).results == {"y": str(expected)}


def test_variables_may_hold_placeholders(project):
    assert project.once(command=["sh", "-c", "echo y = $CASE"], env={"CASE": "{x}5"}).results == {"y": 2.05}


def test_a_virtual_environments_python_is_found_beside_the_config(project):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", "env"], check=True)
    code = f"import sys; print('y =', int(sys.prefix == {str(project.folder / 'env')!r}))"
    assert project.once(command=["env/bin/python", "-c", code]).results == {"y": 1}


@pytest.mark.parametrize(
    ("script", "command", "cause"),
    [
        ("#!/bin/sh\r\necho y = 1\r\n", ["./run"], "Windows line endings"),
        ("#!/usr/bin/env sh\r\necho y = 1\r\n", ["./run"], "Windows line endings"),
        ("true\r\n", ["sh", "run"], "Windows line endings"),
        ("#!/no/such/shell\n", ["./run"], "/no/such/shell, is missing"),
        ("echo y = 1\n", ["./run"], "Add one such as #!/bin/sh, or put"),
        ("#!/bin/sh\n", ["run"], "Write ./run"),
    ],
)
def test_a_script_that_is_there_is_not_called_missing(project, script, command, cause):
    project.write("run", script).chmod(0o755)
    assert cause in project.once(command=command, files=["run"]).error
