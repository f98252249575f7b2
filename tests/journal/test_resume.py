"""Resuming after a change to a task's code, or to what the engineer knows."""

import functools
import json
import shutil

import pytest

from pesmoc_dist.cli.tell import tell_results
from pesmoc_dist.cluster.batch_trials import outputs_asked_of
from pesmoc_dist.history.front import evaluated_front
from pesmoc_dist.journal import summary
from pesmoc_dist.journal.run import Run
from pesmoc_dist.journal.view import read_folder, read_run
from pesmoc_dist.problem import Problem, ProblemError
from pesmoc_dist.search.proposal import Proposal
from pesmoc_dist.tables.writer import evaluations_table, to_csv
from pesmoc_dist.tracking.steps import Steps
from tests.journal.runs import (
    CONFIG,
    begin,
    contents,
    evaluate,
    plate,
    recorded,
    solve,
    strict_lines,
    warnings,
)
from tests.journal.test_file import STORED

FILES = {
    "sim.py": "import shapes\ndef solve(p):\n    return shapes.area(p)\n",
    "shapes.py": "def area(p):\n    return 1\n",
    "post.py": "def read(folder):\n    return {}\n",
    "deck.in": "x = {x}\n",
    "solver.sh": "true\n",
    "meshes/a.inp": "1\n",
    "table.bin": "2\n",
}
FUNCTION = {"function": "sim.py:solve"}
COMMAND = {
    "command": ["./solver.sh", "-n", "4"],
    "templates": ["deck.in"],
    "files": ["meshes/*.inp"],
    "links": ["table.bin"],
    "read": "post.py:read",
}
OUTPUTS = {"solve": {"outputs": ["mass", "gain", "stress"], "cost": 2}}


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "meshes").mkdir()
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    return tmp_path


@pytest.mark.parametrize(
    ("task", "file", "setting", "named"),
    [
        (FUNCTION, "sim.py", {}, "sim.py"),
        (FUNCTION, "shapes.py", {}, "shapes.py"),
        ({"function": "sim:solve"}, "shapes.py", {}, "shapes.py"),
        *(
            (COMMAND, name, {}, name)
            for name in ("deck.in", "solver.sh", "meshes/b.inp", "table.bin", "post.py")
        ),
        (COMMAND, None, {"command": ["./solver.sh", "-n", "8"]}, "its command"),
        (COMMAND | {"read": None}, None, {"read": {"mass": {"pattern": "m=(.*)"}}}, "its read"),
        (COMMAND | {"files": ["."]}, "shapes.py", {}, "shapes.py"),
    ],
)
def test_a_resume_says_what_changed_and_goes_on(project, caplog, task, file, setting, named):
    for _ in range(2):
        recorded(project / "run", 1, plate(tasks={"solve": task}))
    assert not warnings(caplog)
    if file:
        with (project / file).open("a") as changed:
            changed.write("scale = 2\n")
    for _ in range(2):
        run = recorded(project / "run", 1, plate(tasks={"solve": task | setting}))
    (warning,) = warnings(caplog)
    assert f": {named}." in warning and "--fresh" in warning
    assert [(c.task, c.what, c.first_trial) for c in summary.changes(run)] == [("solve", [named], 2)]
    assert [line["changed"] for line in strict_lines(project / "run") if line.get("changed")] == [
        {"solve": [named]}
    ]


def test_comments_other_settings_and_mending_a_task_that_never_worked_are_no_change(project, caplog):
    with Run.open(plate(tasks={"solve": FUNCTION}), project / "run") as run:
        run.finish(begin(run).id, {}, error="NameError")
    (project / "shapes.py").write_text("def area(p):\n    return 2\n")
    recorded(project / "run", 1, plate(tasks={"solve": FUNCTION}))
    (project / "shapes.py").write_text("# Areas.\ndef area( p ):  return 2\n")
    run = recorded(project / "run", 1, plate(tasks={"solve": FUNCTION | {"timeout": 9}}))
    assert not warnings(caplog) and not summary.changes(run)


def test_edits_since_the_last_run_count_but_files_that_are_not_at_hand_do_not(project, monkeypatch):
    run = recorded(project / "run", 1, plate(tasks={"solve": COMMAND}))
    (project / "deck.in").unlink()
    assert not summary.changes(run)
    (project / "table.bin").write_text("3\n")
    assert [change.what for change in summary.changes(run)] == [["table.bin"]]
    monkeypatch.setattr(summary, "CLOCK_SLACK", -1e6)  # as if the file were older than the run
    assert not summary.changes(run)


def test_a_run_of_a_callable_opens_from_its_folder_with_no_change(tmp_path):
    recorded(tmp_path, 1, plate(tasks={"solve": {"function": solve}}))
    assert not summary.changes(read_folder(tmp_path))


def test_a_callable_is_known_by_its_source_and_its_constants(tmp_path, caplog):
    def scaled(params, scale):
        return scale

    for scale in (1, 1, 2):
        assert not warnings(caplog)
        recorded(tmp_path, 1, plate(tasks={"solve": {"function": functools.partial(scaled, scale=scale)}}))
    assert "its function" in warnings(caplog)[0]


def test_only_the_catalogue_rows_and_formulas_that_trials_used_count_as_changes(project, caplog):
    def resume(rows, used, unused):
        (project / "bars.csv").write_text("name,area\n" + rows)
        parameters = CONFIG["parameters"] | {"y": {"catalogue": "bars.csv"}}
        formulas = {"half": used, "depth": "half + 1", "price": unused}
        problem = plate(
            parameters=parameters, formulas=formulas, tasks={"solve": {"command": ["run", "{depth}"]}}
        )
        with Run.open(problem, project / "run") as run:
            run.finish(begin(run, y="a").id, {"mass": 1, "gain": 1, "stress": 1})
        return [change.what for change in summary.changes(run)]

    assert resume("a,1\nb,2\n", "x / 2", "x") == resume("a,1\nb,3\nc,4\n", "x / 2", "2 * x") == []
    for _ in range(2):
        assert resume("a,5\nb,3\n", "x / 3", "x") == [["the formula half", "the row a of y"]]
    assert len(warnings(caplog)) == 1


def test_a_formula_added_later_is_worked_out_from_extra_outputs(tmp_path):
    before = recorded(tmp_path, 6, plate(constraints={}))
    objectives = CONFIG["objectives"] | {"load": "minimize", "y": "minimize"}
    problem = plate(formulas={"load": "stress * mass"}, objectives=objectives, constraints={}, tasks=OUTPUTS)
    run = recorded(tmp_path, 2, problem)
    expected = [2 * e.params["x"] * e.values["mass"] for e in before.history]
    assert list(evaluations_table(run.history)["load"][:6]) == pytest.approx(expected)
    assert set(read_folder(tmp_path).hypervolume()[1]) == set(objectives)
    assert [step.number for step in Steps().take(run.events)] == list(range(8))


def test_a_formula_that_is_redefined_gets_a_new_reference(tmp_path):
    def reference(text):
        problem = plate(
            formulas={"load": text}, objectives={"load": "minimize", "gain": "maximize"}, tasks=OUTPUTS
        )
        return recorded(tmp_path, 4, problem).hypervolume()[1]["load"]

    first = reference("mass")
    assert reference("mass") == first and reference("1000 * mass") > 100 * first


def test_old_trials_that_lack_a_newly_needed_output_stay_done(tmp_path, caplog):
    recorded(tmp_path, 3)
    tasks = {"solve": {"outputs": ["mass", "gain", "stress", "heat"]}}
    problem = plate(formulas={"wear": "heat * stress"}, constraints={"wear": {"max": 9}}, tasks=tasks)
    run = recorded(tmp_path, 0, problem)
    assert [e.status for e in run.history] == ["done"] * 3 and evaluated_front(run.history).empty
    assert "3 earlier trials did not record the output heat" in warnings(caplog)[0]
    (tmp_path / "own.csv").write_text(to_csv(evaluations_table(run.history)))
    assert tell_results(problem, tmp_path, tmp_path / "own.csv").startswith("Nothing changed")


def test_a_parameter_is_added_with_the_value_that_it_had(tmp_path):
    recorded(tmp_path, 2)
    parameters = CONFIG["parameters"] | {"z": {"low": 0, "high": 9}}
    with pytest.raises(ProblemError, match="parameters.z was added.*`was`"):
        Run.open(plate(parameters=parameters), tmp_path)
    parameters["z"]["was"] = 4
    with Run.open(plate(parameters=parameters), tmp_path) as run:
        trial = run.start(Proposal({"x": 0.1, "y": 0.1, "z": 7.0}, "solve", "random", {}))
        run.finish(trial.id, solve(trial.params))
    assert [e.params["z"] for e in read_folder(tmp_path).history] == [4, 4, 7]
    assert [step.metrics.get("param/z") for step in Steps().take(run.events)] == [None, None, 7]
    with pytest.raises(ProblemError, match="parameters.z was removed"):
        Run.open(plate(), tmp_path)


def test_a_coarse_task_can_be_added_and_removed_and_never_passes_for_the_fine_one(tmp_path):
    recorded(tmp_path, 2)
    with Run.open(
        plate(tasks=CONFIG["tasks"] | {"rough": {"cost": 1, "approximates": "solve"}}), tmp_path
    ) as run:
        run.finish(begin(run, task="rough").id, {"mass": -9, "gain": 9, "stress": 0})
    run = recorded(tmp_path, 1)
    assert [e.status for e in run.history] == ["done", "done", "withdrawn", "done"]
    assert evaluated_front(run.history)["mass"].min() > 0
    steps = list(Steps().take(run.events))
    assert steps[2].metrics["coarse/rough/mass"] == -9 and "output/mass" not in steps[2].metrics
    assert len(steps) == 4 and steps[2].metrics["hypervolume"] == steps[1].metrics["hypervolume"]


def test_a_sole_task_cannot_be_renamed_while_a_coarse_one_is_added(tmp_path):
    recorded(tmp_path, 1)
    with pytest.raises(ProblemError, match="tasks.solve was removed"):
        Run.open(plate(tasks={"fine": {"cost": 2}, "rough": {"cost": 1, "approximates": "fine"}}), tmp_path)


def test_the_format_rises_by_one_digit_and_only_for_a_coarse_task(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "run")
    problem = Problem.from_file(folder / "problem.yaml")
    recorded(folder, 0, problem)
    before, history = (folder / "journal.jsonl").read_bytes(), list(read_run(problem, folder).history)
    config = problem.to_dict()
    config["tasks"]["rough"] = {"cost": 1, "approximates": "solve"}
    recorded(folder, 0, Problem.from_dict(config))
    assert json.loads(before.splitlines()[0])["format"] == 1
    assert (
        (folder / "journal.jsonl").read_bytes().startswith(before.replace(b'"format": 1', b'"format": 2', 1))
    )
    assert repr(list(read_folder(folder).history)) == repr(history)


def test_a_folder_alone_gives_its_run_after_the_project_has_moved(tmp_path):
    (tmp_path / "a").mkdir()
    (tmp_path / "a" / "cost.py").write_text("def price(p):\n    return 3 * p['x']\n")
    config = CONFIG | {
        "formulas": {"price": {"function": "cost.py:price"}},
        "constraints": {"price": {"max": 9}},
    }
    with Run.open(Problem.from_dict(config, base=tmp_path / "a"), tmp_path / "a" / "run") as run:
        evaluate(run, 3)
    moved = (tmp_path / "a").rename(tmp_path / "b")
    before = contents(moved / "run")
    history = read_folder(moved / "run").history
    assert [history.outputs_of(e)["price"] for e in history] == [3 * e.params["x"] for e in run.history]
    assert contents(moved / "run") == before
    with pytest.raises(ProblemError, match="no run"):
        read_folder(tmp_path / "a")


@pytest.mark.parametrize("name", ["solve", "renamed"])
def test_a_run_goes_on_after_adopting_a_trial_that_lacks_a_new_limit(tmp_path, name):
    with Run.open(plate(), tmp_path) as run:
        trial = begin(run)
    limits = CONFIG["constraints"] | {"sag": {"max": 1}}
    edited = plate(constraints=limits, tasks={name: {"cost": 2}})
    with Run.open(edited, tmp_path) as run:
        run.interrupted(adopted=[trial.id])
        run.finish(trial.id, solve(trial.params), expected=outputs_asked_of(run.events, trial.id))
    run = read_run(edited, tmp_path)
    assert run.history.evaluations[trial.id].status == "done"
    assert "did not record the output sag" in summary.edits(run)[0]
    with pytest.raises(ProblemError, match="output twist was not recorded"):
        read_run(plate(constraints=limits | {"twist": {"max": 1}}, tasks={name: {"cost": 2}}), tmp_path)


@pytest.mark.parametrize("adopted", [[0], []])
def test_an_adopted_result_is_of_the_task_as_it_was_started(tmp_path, adopted):
    before, after = (plate(tasks={"solve": {"command": ["solver", mesh]}}) for mesh in ("coarse", "fine"))
    with Run.open(before, tmp_path) as run:
        trial = begin(run)
    with Run.open(after, tmp_path) as run:
        run.interrupted(adopted=adopted)
        evaluate(run, 1)
        run.finish(trial.id, solve(trial.params))
    run = recorded(tmp_path, 1, after)
    assert [(c.what, c.first_trial) for c in summary.changes(run)] == [(["its command"], 1)] * len(adopted)
