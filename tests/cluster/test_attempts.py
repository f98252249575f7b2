"""Whole jobs with `retry`, `valid_if` and `abort_if`."""

import json
from pathlib import Path

import pytest

from pesmoc_dist import Problem, ProblemError, optimize
from pesmoc_dist.history.designs import designs_of
from pesmoc_dist.journal.view import read_run
from tests.cluster.jobs import config, events

pytestmark = pytest.mark.usefixtures("shared_ray")

# It diverges while x * relax is over 0.4, and then stalls while it is over 0.2.
SOLVER = """echo {x} {relax} >> %s; echo relax is {relax}
awk 'BEGIN { load = {x} * {relax}; print "a =", load; print "b = 1"; print "residual =", (load > 0.2)
  print "p =", (load > 0.4) * 1e9; fflush(); if (load > 0.4) system("sleep 600") }'"""


def solver(**keys):
    return {
        "command": ["sh", "-c", SOLVER % Path("ran").resolve()],
        "constants": {"relax": 1},
        "valid_if": "residual < 0.5",
        "abort_if": "p > 1e6",
        "retry": [{"relax": 0.5}, {"relax": 0.25}],
    } | keys


def problem(xs, task, **changes):
    return Problem.from_dict(config(len(xs), task, start=[{"x": x} for x in xs]) | changes)


def ran():
    return [tuple(map(float, line.split())) for line in Path("ran").read_text().splitlines()]


@pytest.mark.parametrize("detach", [False, True])
def test_attempts_are_one_trial_each_is_charged_and_only_the_last_failure_counts(detach, capsys):
    made = problem([0.1, 0.6, 0.9], solver(cost=2, detach=detach), parallel=2)
    table = optimize(made).evaluations.sort_values("x")
    assert table.status.tolist() == ["done", "done", "failed"]
    assert table.a.tolist()[:2] == [0.1, 0.15] and table["_extra.a"].iloc[2] == 0.225
    assert (table._attempt.tolist(), table._cost.tolist()) == ([1, 3, 3], [2, 6, 6])
    assert list(table)[-1] == "_attempt" and len(ran()) == 7
    for folder, relax in [("1.attempt-1", 1), ("1.attempt-2", 0.5), ("1", 0.25)]:
        assert f"relax is {relax}\n" in Path("runs/job/trials", folder, "stdout.log").read_text()
    designs = designs_of(read_run(made, Path("runs/job")).history)
    assert not designs[0.6,].failed and designs[0.9,].failed and not designs[0.9,].doubtful
    assert (
        "Trial 1 will be tried again with relax = 0.5. Attempt 1 failed: aborted" in capsys.readouterr().out
    )


@pytest.mark.parametrize("recorded", [False, True])
def test_a_kill_between_two_attempts_repeats_no_finished_one(recorded):
    """The journal is cut back to where a kill would have left it, beside the first attempt's folder."""
    optimize(problem([0.3], solver(retry=[])))
    journal = Path("runs/job/journal.jsonl")
    lines = list(map(json.loads, journal.read_text().splitlines()))
    end = next(index for index, event in enumerate(lines) if event["event"] == "finish")
    kept = lines[:end] + [lines[end] | {"event": "attempt"}] * recorded
    journal.write_text("".join(json.dumps(event) + "\n" for event in kept))
    row = optimize(problem([0.3], solver())).evaluations.iloc[0]
    assert ran() == [(0.3, 1), (0.3, 0.5)]
    assert (row.status, row.a, row._attempt) == ("done", 0.15, 2)
    assert row._seconds > events("attempt")[0]["seconds"] > 0


def test_a_function_is_retried_after_any_failure_until_the_budget_is_spent():
    def simulate(params):
        return {"a": [1 / params["way"], float("nan"), 3][params["way"]], "b": 1}

    task = {"function": simulate, "cost": 1, "constants": {"way": 0}, "retry": [{"way": 1}, {"way": 2}]}
    table = optimize(problem([0.1, 0.2], task, budget={"cost": 5})).evaluations
    assert (table.status.tolist(), table._cost.tolist()) == (["done", "failed"], [3, 2])
    assert table._error[1] == "output 'a' is nan (the budget did not pay for another attempt)"
    assert events("finish")[1]["blameless"]
    table = optimize(problem([0.1, 0.2], task, budget={"cost": 6})).evaluations
    assert (table.status.tolist(), table._cost.tolist()) == (["done", "done"], [3, 3])
    assert len(list(Path("runs/job/trials").glob("1*"))) == 3


def test_a_misspelt_rule_ends_the_run_at_its_first_trial_and_blames_no_design():
    with pytest.raises(ProblemError, match="tasks.sim: .* no 'residul'. Did you mean 'residual'"):
        optimize(problem([0.1, 0.15], solver(valid_if="residul < 0.5")))
    (finish,) = events("finish")
    assert finish["blameless"] and finish["rejected"]["a"] == 0.1 and len(ran()) == 1
    table = optimize(problem([0.1, 0.15], solver())).evaluations
    assert table.a.tolist() == [0.1, 0.15] and len(ran()) == 2


def test_a_looser_rule_gives_back_the_trials_that_only_it_had_failed(caplog):
    def rules(rule):
        return problem([0.1, 0.3, 0.35, 0.9], solver(retry=[], valid_if=[rule, {"prints": "relax is"}]))

    loose = rules("a < 0.32")
    assert len(optimize(rules("a < 0.2")).front) == 1
    table = optimize(loose).evaluations
    assert table.status.tolist() == ["done", "done", "failed", "failed"] and table.a[1] == 0.3
    assert "count now: trial 1." in caplog.text and len(ran()) == 4
    assert not designs_of(read_run(loose, Path("runs/job")).history)[0.3,].failed
    assert optimize(rules("a < 1")).evaluations.status.tolist() == [*["done"] * 3, "failed"]  # it was aborted
