import json

import pytest

from pesmoc_dist.journal.run import Run
from pesmoc_dist.problem import Problem, ProblemError
from pesmoc_dist.report.status import status
from pesmoc_dist.search.proposal import Proposal
from tests.journal.runs import CONFIG, area, begin, contents, evaluate, plate, recorded
from tests.report.pages import report


def facts(folder):
    return json.loads(status(plate(), folder, as_json=True))


def test_status_during_a_run_shows_progress_failures_and_the_front(tmp_path):
    with Run.open(plate().override(evaluations=12), tmp_path) as run:
        evaluate(run, 6)
        for cause in ("diverged at 0.25\ntraceback", "diverged at 1.5e-3", "\x1b[2J[red]exit 3"):
            run.finish(begin(run, x=0.1).id, {}, error=cause)
        begin(run)
        with (tmp_path / "journal.jsonl").open("a") as journal:
            journal.write('{"event": "fin')
        found, text = facts(tmp_path), status(plate(), tmp_path)
    expected = {"state": "running", "trials": 10, "done": 6, "failed": 3, "running": 1, "cost": 20}
    assert expected.items() <= found.items()
    assert found["hypervolume"] == pytest.approx(area(e.values for e in run.history))
    assert area(found["front"]) == pytest.approx(found["hypervolume"])
    assert [failure["trials"] for failure in found["failures"]] == [[6, 7], [8]]
    assert "10 of 12 (6 done, 3 failed, 1 running)" in text and "Running: trial 9" in text
    assert "solve, trial 8: \\x1b[2J[red]exit 3" in text and "traceback" not in text
    assert f"{found['front'][0]['mass']:.5g}" in text


def test_the_state_follows_the_run_and_asking_changes_nothing(tmp_path):
    recorded(tmp_path, 0)
    before = contents(tmp_path)
    assert "no design yet" in status(plate(), tmp_path)
    assert (facts(tmp_path)["state"], facts(tmp_path)["front"]) == ("stopped", [])
    assert contents(tmp_path) == before
    with Run.open(plate(), tmp_path, command="ask") as run:
        begin(run)
    assert facts(tmp_path)["state"] == "waiting"
    with Run.open(plate(budget={"evaluations": 1}), tmp_path) as run:
        run.finish(0, {})
    assert facts(tmp_path)["state"] == "finished"


def test_a_folder_without_a_run_is_named_and_not_made(tmp_path):
    with pytest.raises(ProblemError, match="no run in .*absent"):
        status(plate(), tmp_path / "absent")
    assert not (tmp_path / "absent").exists()


def test_the_front_has_trial_numbers_and_units_and_flags_a_stand_in(tmp_path):
    problem = plate(objectives={"mass": {"goal": "minimize", "unit": "kg"}, "gain": "maximize"})
    with Run.open(problem, tmp_path) as run:
        evaluate(run, 12)
        run.finish(begin(run, 0.1, 0.1).id, {"mass": -999, "gain": 0.0912, "stress": 0.2013})
    header, *rows = status(problem, tmp_path).partition("Front:")[2].splitlines()[1:]
    assert header.split() == ["trial", "x", "y", "mass", "(kg)", "gain", "stress", "stand-in"]
    trial, x = rows[0].split()[:2]
    assert float(x) == pytest.approx(run.history.evaluations[int(trial)].params["x"], rel=1e-4)
    assert ["12", "0.1", "0.1", "-999", "0.0912", "0.2013", "mass"] in [row.split() for row in rows]
    assert "mass = -999 (trial 12) looks like a stand-in" in rows[-1]


@pytest.mark.parametrize(("count", "shown"), [(8, True), (9, False)])
def test_a_front_of_many_parameters_prints_only_its_outputs(tmp_path, count, shown):
    params = {f"x{i}": i / 10 for i in range(count)}
    problem = plate(parameters={name: {"low": 0, "high": 1} for name in params})
    with Run.open(problem, tmp_path) as run:
        run.finish(run.start(Proposal(params, "solve", "random")).id, {"mass": 1, "gain": 2, "stress": 0.5})
    text = status(problem, tmp_path)
    header = text.partition("Front:")[2].splitlines()[1]
    assert header.split() == ["trial", *(params if shown else ()), "mass", "gain", "stress"]
    assert (f"The {count} parameters are left out" in text) != shown
    assert params.items() <= json.loads(status(problem, tmp_path, as_json=True))["front"][0].items()


def test_a_trial_that_outlives_the_coordinator_is_not_called_interrupted(tmp_path):
    with Run.open(plate(), tmp_path) as run:
        begin(run, 0.1), begin(run, 0.2)
    text = status(plate(), tmp_path, whereabouts={1: "SLURM job 812, pending"})
    assert "Trial 1: SLURM job 812, pending" in text and "to be run again: trial 0\n" in text


def test_a_changed_simulation_is_named_here_and_in_the_report(tmp_path, caplog):
    for word in ("coarse", "fine"):
        problem = plate(tasks={"solve": {"cost": 2, "command": ["solver", word]}})
        with Run.open(problem, tmp_path) as run:
            evaluate(run, 3)
            caplog.clear()  # resuming warns of the change too
            page = report(run, caplog, model=False)[1]
        assert ("simulation changed" in page.words["top"]) == (word == "fine")
    assert "solve changed before trial 3" in page.words["cautions"]
    assert "solve changed before trial 3" in status(problem, tmp_path)


def test_an_edit_since_the_last_run_is_named_too(tmp_path):
    (tmp_path / "deck.in").write_text("load = 100")
    task = {"cost": 2, "command": ["true"], "files": ["deck.in"]}
    problem = Problem.from_dict(CONFIG | {"tasks": {"solve": task}}, base=tmp_path)
    recorded(tmp_path / "run", 2, problem)
    assert "Warning" not in status(problem, tmp_path / "run")
    (tmp_path / "deck.in").write_text("load = 150")
    assert "Warning: Task solve changed before trial 2: deck.in." in status(problem, tmp_path / "run")
