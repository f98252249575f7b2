"""`constants`, `valid_if` and `abort_if`, in real runners."""

import json
import os
import signal
from pathlib import Path

import pytest

from pesmoc_dist import ProblemError
from pesmoc_dist.evaluate import outcome_file
from tests.evaluate.batch.long_trials import in_background, is_gone
from tests.waiting import until

RESIDUAL = {"residual": {"file": "log", "column": 2}}


def sh(script):
    return ["sh", "-c", script]


def test_constants_reach_templates_arguments_variables_and_functions(project):
    project.write("deck", "{cells} {scheme} {on} {x}")
    constants = {"cells": 26, "scheme": "upwind", "on": True}
    command = sh("echo y = {cells}; echo $S > env")
    outcome = project.once(command=command, templates=["deck"], env={"S": "{scheme}"}, constants=constants)
    folder = project.request.folder
    assert outcome.results == {"y": 26}
    assert [(folder / name).read_text() for name in ("deck", "env")] == ["26 upwind true 2.0", "upwind\n"]
    assert json.loads((folder / "params.json").read_text()) == {"x": 2} | constants
    assert project.once(function=lambda p: {"y": p["cells"] * p["x"]}, constants=constants).results == {
        "y": 52
    }


@pytest.mark.parametrize(
    ("script", "error"),
    [
        ("echo 1 3e-5 >log", None),
        ("echo 1 0.02 >log", 'valid_if "residual < tol" does not hold: residual = 0.02, tol = 0.0001'),
        ("echo 1 nan >log", "is undefined: residual = nan"),
        ("true", "'residual' cannot be read from log: there is no such file"),
        ("echo 1 3e-5 >log; exit 3", "exit code 3"),
    ],
)
def test_a_trial_that_is_not_shown_to_be_valid_fails_and_is_rejected(project, script, error):
    task = {"read": RESIDUAL, "constants": {"tol": 1e-4}, "valid_if": "residual < tol", "keep": []}
    outcome = project.once(command=sh(f"echo y = 5; touch field; {script}"), **task)
    assert outcome.error is None if error is None else error in outcome.error
    assert outcome.rejected == ("field" in project.left()) == (error is not None)
    assert outcome.results["y"] == 5 and not outcome.strangers
    assert (outcome.passed is None) == (error in (None, "exit code 3"))


@pytest.mark.parametrize(
    ("rule", "holds"),
    [
        ("converged and state == 'ok' and ratio < 3", True),
        ("not converged or state in ['stalled', 'lost']", False),
        ("ratio > half", True),
        ("steps", False),  # 40 is no truth
        ({"prints": "all (is) well."}, True),
        ({"prints": "all .* well"}, False),
        ({"prints": "done", "file": "*.txt"}, True),
    ],
)
def test_rules_on_a_function_see_its_extra_outputs_its_formulas_and_its_prints(project, rule, holds):
    def simulate(params):
        print("so all (is) well.")
        Path("note.txt").write_text("done")
        return {"y": 4, "converged": True, "state": "ok", "steps": 40}

    formulas = {"ratio": "y / x", "half": "x / 2"}
    project.define({"t": {"function": simulate, "valid_if": [rule]}}, formulas=formulas)
    outcome = project.run("t")
    assert (outcome.error is None) == holds and len(outcome.verdicts) == 1


@pytest.mark.parametrize("key", ["valid_if", "abort_if"])
@pytest.mark.parametrize("rule", ["residul < 1", "not residul > 1", "y > 0 or residul < 1"])
def test_a_misspelt_name_is_never_quietly_true_or_false(project, key, rule):
    outcome = project.once(command=sh("echo y = 5; echo residual = 0"), **{key: rule})
    assert "the trial gave no 'residul'. Did you mean 'residual'?" in outcome.error
    assert outcome.strangers == ("residul",) and outcome.rejected


def test_a_rule_finds_a_printed_name_in_any_form_and_beside_any_way_of_reading(project):
    command = sh("echo step 9: residual: 0.5; echo 1 7 >out; echo '{\"y\": 7}' >results.json")
    for read in [None, {"y": {"file": "out", "column": 2}}, lambda folder: {"y": 7}]:
        outcome = project.once(command=command, read=read, valid_if="residual < 0.1")
        assert outcome.error == 'valid_if "residual < 0.1" does not hold: residual = 0.5'


@pytest.mark.parametrize(
    ("task", "message"),
    [
        ({"valid_if": "residual - 1e-4"}, "nothing is compared"),
        ({"valid_if": "x < 3"}, "nothing that the task reads is used"),
        ({"valid_if": "residual = 0"}, "Write == for an equality"),
        ({"valid_if": [{"print": "ok"}]}, "Did you mean 'prints'"),
        ({"abort_if": "max(p) > 3"}, "known only at the end"),
        ({"constants": {"x": 1}}, "names a parameter"),
        ({"constants": {"relax": 1}, "retry": [{"relx": 2}]}, "Did you mean 'relax'"),
        ({"command": None, "function": print, "abort_if": "p > 3"}, "abort_if is for a command"),
    ],
)
def test_a_rule_that_cannot_work_is_refused(project, task, message):
    with pytest.raises(ProblemError, match=f"tasks.t.*{message}"):
        project.define({"t": {"command": ["true"]} | task})


DIVERGING = "trap 'echo y = 1; exit 0' TERM; setsid sleep 600 & echo $$ $! >pids; %s; sleep 600 & wait"


@pytest.mark.parametrize(
    ("writes", "rule", "said"),
    [
        ("echo 1 2e6 >log", "abs(residual) > 1e6", "holds: residual = 2,000,000"),
        ("echo 1 nan >log", "abs(residual) > 1e6", "is undefined: residual = nan"),
        ("echo 1 5 >log; echo p = 9", "p > residual", "holds: p = 9, residual = 5"),
        ("echo FOAM FATAL ERROR >&2", {"prints": "FATAL"}, "holds: 'FOAM FATAL ERROR'"),
    ],
)
def test_an_abort_ends_the_whole_tree_and_the_later_steps(project, writes, rule, said):
    outcome = project.once(steps=[sh(DIVERGING % writes), ["touch", "later"]], read=RESIDUAL, abort_if=[rule])
    assert outcome.error.startswith("aborted, because abort_if") and outcome.error.endswith(said)
    assert outcome.rejected and not (outcome.results or outcome.lost or outcome.terminated)
    assert is_gone(*map(int, (project.request.folder / "pids").read_text().split()))
    assert "later" not in project.left() and outcome_file.collect(project.request) == outcome


def test_a_solve_that_ends_before_it_is_looked_at_is_judged_all_the_same(project):
    outcome = project.once(
        command=sh("echo y = 1; printf '1 9e9' >log"), read=RESIDUAL, abort_if="residual > 1"
    )
    assert "holds: residual = 9e+09" in outcome.error and outcome.rejected


def test_what_was_in_a_file_before_the_trial_aborts_nothing(project):
    project.write("log", "1 9e9\n")
    command = sh("sleep 0.3; printf '2 123' >>log; sleep 0.3; echo e-3 >>log; echo y = 1")
    read = {"residual": {"file": "lo*", "column": 2, "take": "max"}}
    outcome = project.once(command=command, files=["log"], read=read, abort_if="residual > 1")
    assert outcome.error is None and outcome.results["residual"] == 0.123


def test_an_abort_stands_if_the_runner_is_killed_before_the_solver_has_answered_it(project):
    script = "trap 'echo $PPID >../runner; sleep 0.8; echo y = 1; exit 0' TERM; echo p = 9; sleep 600 & wait"
    running = in_background(lambda: project.once(command=sh(script), abort_if="p > 1"))
    runner = project.trials / "runner"
    until(lambda: runner.exists() and runner.read_text())
    if not is_gone(pid := int(runner.read_text())):
        os.kill(pid, signal.SIGKILL)
    assert running.result().error.startswith("aborted") and not running.result().lost
    assert outcome_file.load(project.request, outcome_file.UNREAD) is None


@pytest.mark.parametrize("key", ["valid_if", "abort_if"])
@pytest.mark.parametrize(
    ("script", "rule", "error"),
    [
        ("echo r = 1e-9; echo step 5: r=0.3", "r < 1e-4", "'r' is printed in several ways"),
        ("printf '1 1\\n2 *****\\n3 1\\n' >log", "residual > 5", "'residual' is '*****', which is no number"),
        ("echo e = -5; echo r = 0", "e > 5 and r < 1", "e is both a result and the constant"),
    ],
)
def test_a_value_in_doubt_fails_the_trial_under_either_key(project, key, script, rule, error):
    read = {"residual": {"file": "log", "column": 2, "take": "absmax"}}
    outcome = project.once(command=sh(f"echo y = 1; {script}"), read=read, **{key: rule})
    assert error in outcome.error and outcome.rejected and not outcome.strangers


def test_printed_truths_count_and_an_abort_if_that_cannot_act_says_so(project):
    command = sh("echo y = 1; echo converged = True; echo diverged = F")
    outcome = project.once(
        command=command, read=RESIDUAL, valid_if="converged", abort_if=["diverged", "residual > 1"]
    )
    assert outcome.error is None
    assert "abort_if has no effect without a value for 'residual'." in outcome.warnings
