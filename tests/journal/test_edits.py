"""Every edit of a config keeps the meaning of each recorded result, or is refused."""

import copy
import json
import random

import pytest

from pesmoc_dist.cli.tell import tell_results
from pesmoc_dist.history.designs import designs_of
from pesmoc_dist.history.front import evaluated_front
from pesmoc_dist.history.readings import FINE
from pesmoc_dist.journal import resume, summary
from pesmoc_dist.journal.file import JOURNAL
from pesmoc_dist.journal.run import Run
from pesmoc_dist.journal.view import read_folder, read_run
from pesmoc_dist.problem import Problem, ProblemError
from pesmoc_dist.search.proposal import Proposal
from pesmoc_dist.tables.writer import evaluations_table, to_csv
from tests.journal.runs import contents, warnings

OUTPUTS = ["y", "z", "c"]
RIBS = {
    "parameters": {
        "n": {"low": 0, "high": 2, "type": "int"},
        "h": {"low": 1, "high": 5, "when": "n > 0", "unit": "mm"},
    },
    "objectives": {"y": "minimize", "z": "minimize"},
    "constraints": {"c": {"max": 9}},
    "tasks": {"A": {"outputs": OUTPUTS}},
}
TASKS = [
    {"A": {"outputs": OUTPUTS}},
    {"A": {"outputs": ["y", "z"]}, "B": {"outputs": ["c"]}},
    {"A": {"outputs": ["y"]}, "B": {"outputs": ["z", "c"]}},
    {"B": {"outputs": ["y", "z"]}, "A": {"outputs": ["c"]}},
    {"A": {"outputs": OUTPUTS}, "R": {"approximates": "A"}},
    {"R": {"outputs": OUTPUTS}, "A": {"approximates": "R"}},
    {"A": {"outputs": OUTPUTS}, "R": {"approximates": "A"}, "S": {"approximates": "R"}},
    {"A": {"outputs": OUTPUTS, "after": ["mesh"]}, "mesh": {}},
    {"R": {"outputs": OUTPUTS}},
    {"B": {"outputs": OUTPUTS}},
    {"N": {"outputs": OUTPUTS}},
    {"N": {"outputs": OUTPUTS}, "A": {"approximates": "N"}},
]


def problem(config):
    tasks = {name: task | {"cost": 1} for name, task in config["tasks"].items()}
    return Problem.from_dict(config | {"tasks": tasks})


def edited(config, rng):
    config = copy.deepcopy(config)
    match rng.choice(["tasks"] * 4 + ["when", "bounds", "was", "limit"]):
        case "tasks":
            config["tasks"] = rng.choice(TASKS)
        case "when":
            config["parameters"]["h"]["when"] = rng.choice(["n > 0", "n > 1", "n == 1", "n >= 0"])
        case "bounds":
            config["parameters"]["h"]["high"] = rng.choice([3, 8])
        case "was":
            config["parameters"]["re"] = {"low": 1, "high": 3, "was": 2}
        case "limit":
            config["constraints"] = {"c": {"max": rng.random()}}
    return config


def simulate(run, rng, ledger):
    """Each value is unique, so the ledger can say who gave it, on which design, and whether it was fine."""
    now = run.problem
    for task in now.tasks.values():
        if rng.random() < 0.8:
            params = now.space.decode([rng.random() for _ in range(now.space.dim)])
            results = {name: rng.random() for name in OUTPUTS if name in task.outputs or rng.random() < 0.4}
            run.finish(run.start(Proposal(params, task.name, "random", {})).id, results)
            for name, value in results.items():
                ledger[value] = task.name, params, name in task.outputs and not task.approximates


def edit_and_go_on(folder, rng):
    """Returns how many of four edits were refused."""
    config, ledger, rivals, said, refused = RIBS | {"tasks": rng.choice(TASKS)}, {}, [], [], 0
    for step in range(5):
        new, before = edited(config, rng) if step else config, contents(folder).get(folder / JOURNAL)
        try:
            run = Run.open(problem(new), folder, command="ask")
        except ProblemError:
            refused += 1
            assert (folder / JOURNAL).read_bytes() == before
            continue
        with run:
            config, rivals = new, [*rivals, set(new["tasks"])]
            said += summary.edits(run)
            check_meaning(run, ledger, rivals, " ".join(said))
            run.record([])
            simulate(run, rng, ledger)
    return refused


@pytest.mark.slow
def test_an_edit_keeps_each_results_meaning_or_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("os.fsync", lambda descriptor: None)
    refused = sum(edit_and_go_on(tmp_path / str(seed), random.Random(seed)) for seed in range(50))
    assert 10 < refused < 100


def check_meaning(run, ledger, rivals, said):
    used, givers = set(), {}
    for design in designs_of(run.history).values():
        for source, readings in design.readings.items():
            for reading in (each for of_output in readings.values() for each in of_output):
                task, params, _ = ledger[reading.value]
                assert {name: design.params[name] for name in params} == params
                assert source in (FINE, task) or task not in run.problem.tasks
                givers.setdefault((source, reading.output), set()).add(task)
                used.add(reading.value)
    for (_, output), tasks in givers.items():  # tasks that stood side by side are different simulations
        assert all(len(tasks & names) <= 1 for names in rivals) or f"another task gives {output}" in said
    for value, (task, _, fine) in ledger.items():
        assert value in used or not fine or f"no task {task}" in said


def begun(folder, config, *trials):
    with Run.open(problem(config), folder, command="ask") as run:
        for task, n in trials:
            trial = run.start(Proposal(run.problem.space.coerce({"n": n, "h": 2.5}), task, "random", {}))
            run.finish(trial.id, dict.fromkeys(OUTPUTS, 1.0 + trial.id))


def when(condition, **more):
    return {"parameters": RIBS["parameters"] | {"h": {"low": 1, "high": 5, "when": condition, **more}}}


@pytest.mark.parametrize(
    ("tasks", "edit", "message"),
    [
        (4, {"tasks": TASKS[8]}, "tasks.A was removed, and its results would pass for those of R"),
        (1, {"tasks": TASKS[0]}, "tasks.B was removed"),
        (1, {"tasks": TASKS[10]}, "output y would mix the results of B and A"),
        (1, {"tasks": TASKS[3]}, "output y would mix the results of B and A"),
        (0, when("n > 1"), r"parameters.h.when leaves out a value that was simulated \(trial 0\)"),
    ],
)
def test_a_refusal_names_the_edit_and_a_run_that_is_past_it_still_opens(
    tmp_path, monkeypatch, tasks, edit, message
):
    config = RIBS | {"tasks": TASKS[tasks]}
    begun(tmp_path, config, *((task, 1) for task in config["tasks"]))
    with pytest.raises(ProblemError, match=message):
        read_run(problem(config | edit), tmp_path)
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(resume, "misreadings", lambda *given: [])
        with Run.open(problem(config | edit), tmp_path, command="ask") as run:
            run.record([])
    run = read_run(problem(config | edit | {"seed": 5}), tmp_path)
    assert len(run.history.evaluations) == len(read_folder(tmp_path).history.evaluations) == len(TASKS[tasks])
    assert message.split(" \\")[0] in " ".join(summary.edits(run))


def test_a_split_task_keeps_its_recorded_outputs(tmp_path):
    begun(tmp_path, RIBS, ("A", 1), ("A", 2))
    split = problem(RIBS | {"tasks": TASKS[2]})
    run = read_run(split, tmp_path)
    assert evaluated_front(run.history)["z"].tolist() == [1.0]
    assert not any(design.to_do(split) for design in designs_of(run.history).values())
    assert "another task gives z, and the values from A still count (trials 0, 1)" in summary.edits(run)[0]
    (tmp_path / "own.csv").write_text(to_csv(evaluations_table(run.history)))
    assert tell_results(split, tmp_path, tmp_path / "own.csv").startswith("Nothing changed")


def test_withdrawing_the_results_in_question_is_a_way_to_go_on(tmp_path):
    begun(tmp_path, RIBS, ("A", 1), ("A", 2))
    with Run.open(problem(RIBS), tmp_path, command="tell") as run:
        run.record([{"event": "withdraw", "trial": 0}])
    assert summary.edits(read_run(problem(RIBS | when("n > 1")), tmp_path)) == []


@pytest.mark.parametrize(("before", "after"), [(0, 11), (4, 8)], ids=["demoted", "promoted"])
def test_earlier_data_stays_with_its_own_fidelity(tmp_path, before, after):
    with Run.open(problem(RIBS | {"tasks": TASKS[before]}), tmp_path, command="tell") as run:
        row = {"params": {"n": 0, "h": None}, "status": "done", "outputs": {"y": 1.0}, "error": None}
        run.record([{"event": "add", "trial": 0} | row])
    with pytest.raises(ProblemError, match="earlier data of task A would pass for that of"):
        read_run(problem(RIBS | {"tasks": TASKS[after]}), tmp_path)


def with_re(was):
    return {"parameters": RIBS["parameters"] | {"re": {"low": 1, "high": 3, "was": was}}}


@pytest.mark.parametrize(
    ("edit", "sentence"),
    [
        (with_re(3), "parameters.re.was has changed from 2.0 (trials 0, 1)"),
        (with_re(2) | {"tasks": TASKS[0]}, "has no task R, so its results are set aside (trial 1)"),
        (
            with_re(2) | {"tasks": TASKS[11] | {"R": TASKS[4]["R"]}},
            "task A count as coarse ones (trials 0, 2)",
        ),
        (
            json.loads(json.dumps(with_re(2)).replace('"mm"', '"m"')),
            "h was recorded in mm, and is shown in m",
        ),
    ],
)
def test_an_edit_that_may_be_meant_goes_on_with_a_warning(tmp_path, caplog, edit, sentence):
    config = RIBS | {"tasks": TASKS[4]}
    begun(tmp_path, config, ("A", 1), ("R", 1))
    begun(tmp_path, config | with_re(2), ("A", 2))
    assert not warnings(caplog)
    begun(tmp_path, config | edit)
    assert len(warnings(caplog)) == 1 and sentence in warnings(caplog)[0]


def test_a_unit_that_is_only_spelt_otherwise_is_no_edit(tmp_path):
    begun(tmp_path, RIBS | when("n > 0", unit="N/mm^2"), ("A", 1))
    assert summary.edits(read_run(problem(RIBS | when("n > 0", unit="N/mm²")), tmp_path)) == []


def test_a_catalogue_row_that_is_edited_after_ask_is_named(tmp_path):
    config = {"parameters": {"part": {"catalogue": "parts.csv"}}, "objectives": {"y": "minimize"}}
    (tmp_path / "parts.csv").write_text("name,area\na,1\nb,2\n")
    with Run.open(Problem.from_dict(config, base=tmp_path), tmp_path / "run", command="ask") as run:
        run.finish(run.start(Proposal({"part": "a"}, *run.problem.tasks, "random", {})).id, {"y": 1})
    for rows, count in (("a,1\nb,3\n", 0), ("a,1.5\nb,2\n", 1)):
        (tmp_path / "parts.csv").write_text("name,area\n" + rows)
        said = summary.edits(read_run(Problem.from_dict(config, base=tmp_path), tmp_path / "run"))
        assert sum("the row a of part has changed" in each for each in said) == len(said) == count
