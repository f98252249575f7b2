"""Formulas over curves, against SciPy's interpolation; and what becomes of them when the config is edited."""

import pickle
from pathlib import Path

import cloudpickle
import numpy as np
import pytest
from scipy.interpolate import interp1d

from pesmoc_dist import Optimizer, Problem, ProblemError
from pesmoc_dist.actors.task_specs import build_program
from pesmoc_dist.cluster.dry_run import dry_run
from pesmoc_dist.journal import summary
from pesmoc_dist.journal.run import Run
from pesmoc_dist.journal.view import read_folder, read_run
from pesmoc_dist.search.proposal import Proposal

TARGET = np.array([[0.1, 0.9, 0.5], [1.0, 3.0, 2.5]])
LINE = ([0, 1], [0, 4])
CONFIG = {
    "parameters": {"k": {"low": 1, "high": 3}},
    "curves": {"target": {"file": "measured.csv", "column": "p", "along": "x"}},
    "formulas": {"misfit": "rms(profile - target)"},
    "objectives": {"misfit": "minimize"},
    "strategy": "random",
}


@pytest.fixture(autouse=True)
def measured(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("measured.csv").write_text("x,p\n" + "".join(f"{x},{p}\n" for x, p in TARGET.T))


def problem(**changes):
    return Problem.from_dict(CONFIG | changes)


def told(results, **changes):
    optimizer = Optimizer(problem(**changes))
    optimizer.tell(optimizer.ask()[0], results)
    return optimizer.evaluations().iloc[0]


def misfit(x, y, target=TARGET):
    return np.linalg.norm(interp1d(x, y)(target[0]) - target[1]) / np.sqrt(target.shape[1])


@pytest.mark.parametrize("seed", range(12))
def test_arithmetic_is_at_the_targets_points_and_a_curve_alone_at_its_own(seed):
    rng = np.random.default_rng(seed)
    x = np.sort([0, 1, *rng.random(rng.integers(0, 30))])
    x, y = [x, x[::-1], rng.permutation(x)][seed % 3], rng.normal(size=len(x))
    formulas = {
        "error": "k * profile - target + shift",
        "misfit": "rms(error) / max(target)",
        "worst": "max(abs(error - mean(error)))",
        "level": "mean(profile) + min(profile) + max(k, 2)",
    }
    row = told({"profile": (x, y), "shift": 0.25}, formulas=formulas, constraints={"worst": {"max": 9}})
    error = row.k * interp1d(x, y)(TARGET[0]) - TARGET[1] + 0.25
    assert row.misfit == pytest.approx(np.linalg.norm(error) / np.sqrt(3) / 3)
    assert row.worst == pytest.approx(np.abs(error - error.mean()).max())
    assert row.level == pytest.approx(y.mean() + y.min() + max(row.k, 2))
    assert "profile" not in row


@pytest.mark.parametrize(
    ("profile", "cause"),
    [
        (([0, 0.8], [1, 2]), "covers 0 to 0.8, but is needed over the range 0.1 to 0.9"),
        (([0.1001, 1], [1, 2]), "covers 0.1001 to 1"),
        (([0, 0.3, 0.6, 1, 0.7, 0.4, 0.1], range(7)), "turns back at 1"),
        (([0, 1, 0, 1], range(4)), "turns back"),
        (([0, 0.5, 1], [1, np.nan, 2]), "has nan at 0.5"),
        (([0, 1], [1, 2, 3]), "is no curve"),
        ([1, 2, 3], "is no curve"),
        (2.0, "needs a curve"),
    ],
)
def test_a_curve_that_will_not_do_fails_the_trial_and_says_why(profile, cause):
    row = told({"profile": profile})
    assert row.status == "failed" and cause in row._error


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"formulas": {"misfit": "profile - target"}}, "'misfit' is a curve.*Reduce it"),
        ({"formulas": {"misfit": "max(k)"}}, "max of one value needs a curve"),
        ({"formulas": {"misfit": "rms(k - target)"}}, "nothing of a simulation is used"),
        ({"formulas": {"misfit": {"formula": "rms(profile)", "hidden": True}}}, "always shown"),
        ({"tasks": {"t": {"read": {"profil": {"column": 2, "along": 1}}}}}, "Did you mean 'profil'"),
        ({"curves": {"target": {"file": "measured.csv", "column": "q", "along": "x"}}}, "no column 'q'"),
        (
            {"curves": {"target": {"file": "gone.csv", "column": 2, "along": 1}}},
            "target: gone.csv: there is no",
        ),
        ({"curves": {"k": CONFIG["curves"]["target"]}}, "'k' names a parameter"),
    ],
)
def test_a_mistake_is_refused(changes, message):
    with pytest.raises(ProblemError, match=message):
        problem(**changes)


@pytest.mark.parametrize("text", ["x;p\r\n0;1,5\r\n1;2\r\n", "Rig 3\n# x p\n0 1.5\n# 0.5 9\n\n1 2\n"])
def test_a_target_is_read_as_people_save_it(text):
    Path("measured.csv").write_text(text, encoding="utf-16")
    assert np.array(problem().curves.targets["target"]).tolist() == [[0, 1], [1.5, 2]]


@pytest.mark.parametrize("cell", ["#DIV/0!", "#N/A", "tbd", ""])
@pytest.mark.parametrize("place", range(3))
def test_no_row_of_a_target_is_dropped_in_silence(cell, place):
    lines = ["0,1", "1,2"]
    lines.insert(place, f"{cell},7")
    Path("measured.csv").write_text("\n".join(["x,p", *lines]))
    with pytest.raises(ProblemError, match=f"curves.target: measured.csv: line {place + 2}"):
        problem()


def pipeline():
    table = "awk 'BEGIN { for (i = 0; i <= {n}; i++) print i / {n}, {k} * (i / {n}) ^ 2 }' > axis.xy"
    read = {"profile": {"file": "axis.xy", "column": 2, "along": 1}}
    fine = {"command": ["sh", "-c", table], "read": read, "constants": {"n": 20_000}}
    x = np.linspace(0, 1, 20_001)
    tasks = {
        "fine": fine,
        "coarse": fine | {"approximates": "fine", "constants": {"n": 2}},
        "other": {"function": lambda p: {"wave": (x, x * x), "mass": 3}, "outputs": ["wave", "mass"]},
    }
    formulas = {
        "misfit": "rms(profile - target)",
        "area": "mean(wave)",
        "score": "misfit + area",
        "top": "max(wave)",
    }
    return problem(tasks=tasks, formulas=formulas, objectives={"score": "minimize", "mass": "minimize"})


def test_commands_and_functions_give_curves_of_any_length(tmp_path):
    made = pipeline()
    fine, coarse, other = (
        t.evaluation for t in dry_run(made, build_program(made), {"k": 2.0}, tmp_path, None)
    )
    x = np.linspace(0, 1, 20_001)
    assert fine.values == pytest.approx({"misfit": misfit(x, 2 * x * x)})
    assert coarse.values == pytest.approx({"misfit": misfit([0, 0.5, 1], [0, 0.5, 2])})
    assert other.values == pytest.approx({"area": np.mean(x * x), "mass": 3})
    assert other.extras["top"] == 1 and len(str(other.extras["wave"])) < 30_000


def test_a_problem_with_curves_reads_back_and_its_pickle_needs_no_file():
    made = pipeline()
    again = Problem.from_dict(made.to_dict())
    assert again.to_dict() == made.to_dict() and again.curves == made.curves
    Path("measured.csv").unlink()
    loaded = pickle.loads(cloudpickle.dumps(made))
    assert (loaded.to_dict(), loaded.curves.checksums) == (made.to_dict(), made.curves.checksums)


def test_old_curves_meet_a_new_target_or_formula_and_what_cannot_is_named():
    with Run.open(problem(), Path("run")) as run:
        for k, results in [(1.0, {"profile": LINE}), (2.0, {"misfit": 7.0})]:
            run.finish(run.start(Proposal({"k": k}, "evaluate", "initial")).id, results)
        run.complete()
    assert read_folder(Path("run")).history.evaluations[0].values == {"misfit": pytest.approx(misfit(*LINE))}
    assert run.derived and not summary.edits(run)

    Path("measured.csv").write_text("x,p\n0,1\n1,1\n")
    formulas = CONFIG["formulas"] | {"peak": "max(profile)"}
    edited = read_run(problem(formulas=formulas, constraints={"peak": {"max": 5}}), Path("run"))
    assert edited.history.evaluations[0].values == pytest.approx({"misfit": np.sqrt(5), "peak": 4})
    assert not edited.derived
    assert "misfit has another meaning, and values without a whole curve still count (trial 1)" in str(
        summary.edits(edited)
    )


def test_points_in_a_meshers_order_are_sorted():
    x = np.array([0, 0.5, 1, *np.linspace(0.05, 0.45, 9), *np.linspace(0.55, 0.95, 9)])
    assert told({"profile": (x, x * x)}).misfit == pytest.approx(misfit(x, x * x))


def test_valid_if_takes_a_formulas_own_value_where_its_curve_is_not_told():
    rows = [told({"misfit": value}, tasks={"t": {"valid_if": "misfit < 5"}}) for value in (4, 50)]
    assert [row.status for row in rows] == ["done", "failed"]


@pytest.mark.parametrize(
    "before", [{"formulas": {}, "curves": {}}, {"formulas": {"misfit": "rms(profile) / 0"}}]
)
def test_a_formula_replaces_an_output_of_its_name_and_mends_a_failure_that_it_caused(before):
    results = {"profile": LINE} | ({} if before["formulas"] else {"misfit": 1000})
    with Run.open(problem(**before), Path("run")) as run:
        run.finish(run.start(Proposal({"k": 1.0}, "evaluate", "initial")).id, results)
        run.complete()
    edited = read_run(problem(), Path("run"))
    evaluation = edited.history.evaluations[0]
    assert (evaluation.status, evaluation.values) == ("done", {"misfit": pytest.approx(misfit(*LINE))})
    assert not edited.derived
