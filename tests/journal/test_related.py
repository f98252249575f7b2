"""What a run takes from the studies under `related`, what it says of them, and that it keeps them."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pesmoc_dist import Optimizer, ProblemError
from pesmoc_dist.cli.check import check_problem
from pesmoc_dist.cli.tell import tell_results
from pesmoc_dist.journal.related import read_studies
from pesmoc_dist.journal.run import Run
from pesmoc_dist.journal.summary import edits
from pesmoc_dist.journal.view import read_run
from pesmoc_dist.problem import limits
from pesmoc_dist.report.results import write_measured
from tests.journal.runs import CONFIG, begin, contents, evaluate, plate, recorded, solve, warnings

pytestmark = pytest.mark.usefixtures("workplace")

UNIT = {"low": 0, "high": 1}
OLD, NEW = Path("old"), Path("new")


def table(count=6, path="old.csv", **columns):
    designs = [{"x": x, "y": y} for x, y in np.random.default_rng(0).random((count, 2)).tolist()]
    rows = pd.DataFrame([design | solve(design) for design in designs]).assign(**columns)
    rows.to_csv(path, index=False)
    return rows


def study(related="old.csv", **changes):
    (found,) = read_studies(plate(related=related, **changes))
    return found


def flat(rows):
    return [row["params"] | row["outputs"] for row in rows]


def test_a_run_and_its_table_give_the_same_results():
    with Run.open(plate(), OLD) as run:
        evaluate(run, 5)
        run.finish(begin(run).id, {"mass": 1.0}, error="diverged")
        begin(run, 0.25)
        write_measured(run)
    of_run, of_table = study("old"), study("old/evaluations.csv")
    assert flat(of_run.rows) == [e.params | solve(e.params) for e in list(run.history)[:5]]
    assert of_table.rows == of_run.rows
    assert of_run.notes == of_table.notes
    assert of_run.notes[-1] == "Results left out: 2 failed, withdrawn or unfinished."


def test_check_says_what_was_matched_and_what_was_left_out(capsys):
    rows = table(8, alloy=["a", "b"] * 3 + ["gone"] * 2, batch=7).drop(columns=["y", "stress"])
    rows.loc[0, "x"], rows.loc[1, ["mass", "gain"]] = 1.6, None
    rows.to_csv("old.csv", index=False)
    problem = plate(related="old.csv", parameters=CONFIG["parameters"] | {"alloy": {"choices": ["a", "b"]}})
    assert check_problem(problem, NEW) and not NEW.exists()
    assert capsys.readouterr().out.splitlines()[1:6] == [
        "Related study old.csv: 4 results.",
        "  Its inputs x, alloy and its outputs mass, gain are matched by name.",
        "  It says nothing of y, stress.",
        "  This problem has no 'batch'; any effect of it counts as noise.",
        "  Results left out: 2 with no design of this problem (alloy: 'gone' is not among the choices); "
        "1 with no design of this problem (x: 1.6 lies far beyond its bounds); "
        "1 without any of these outputs.",
    ]


@pytest.mark.parametrize("source", ["old", "old/evaluations.csv"])
def test_other_names_are_matched_by_columns(source):
    write_measured(recorded(OLD, 4))
    renamed = {"parameters": {"x": UNIT, "depth": UNIT}, "objectives": {"weight": "minimize", "gain": "max"}}
    entry = {"path": source, "columns": {"depth": "y", "weight": "mass"}, "ignore": "stress"}
    expected = [
        {"x": r["x"], "depth": r["y"], "weight": r["mass"], "gain": r["gain"]}
        for r in flat(study("old").rows)
    ]
    assert flat(study(entry, **renamed).rows) == expected


@pytest.mark.parametrize("source", ["old", "old/evaluations.csv"])
def test_a_standard_error_follows_its_output(source):
    with Run.open(plate(), OLD) as run:
        for x in (0.1, 0.2, 0.3):
            sds = {"mass_sd": 50, "wet_sd": 0.01, "stress_sd": 3}
            run.finish(begin(run, x).id, {"mass": 1e3, "wet": x, "gain": 1, "stress": 1} | sds)
        write_measured(run)
    found = study({"path": source, "columns": {"mass": "wet"}, "ignore": "stress"})
    assert found.rows[0]["outputs"] == {"mass": 0.1, "mass_sd": 0.01, "gain": 1}


def test_a_run_whose_own_files_have_gone_is_read_from_its_table():
    Path("cost.py").write_text("def price(params):\n    return params['x']\n")
    tasks = {"solve": {"cost": 2}, "rough": {"approximates": "solve", "cost": 1}}
    with Run.open(plate(formulas={"price": {"function": "cost.py:price"}}, tasks=tasks), OLD) as run:
        evaluate(run, 4)
        run.finish(begin(run, task="rough").id, {"mass": 9, "gain": 9, "stress": 9})
        write_measured(run)
    before = study("old")
    Path("cost.py").unlink()
    assert study("old").rows == before.rows and len(before.rows) == 4


def test_no_value_is_made_up_for_a_parameter_that_the_study_has():
    parameters = CONFIG["parameters"] | {
        "hollow": {"choices": [True, False]},
        "wall": UNIT | {"when": "hollow"},
    }
    walls = [0.1, 0.2, None, 0.4, 0.5, None, 0.7, 0.8]
    table(8, wall=walls)
    optimizer = Optimizer(plate(related="old.csv", parameters=parameters))
    (seen,) = optimizer._search.analysis.encoder.related(optimizer._history).values()
    assert [(d.params["hollow"], d.params["wall"]) for d in seen.designs] == [(bool(w), w) for w in walls]
    table(8, wall=walls, hollow=True)
    assert [row["params"]["wall"] for row in study(parameters=parameters).rows] == list(filter(None, walls))


def test_a_runs_formulas_and_extra_outputs_count_as_its_outputs():
    earlier = plate(formulas={"mass": "x + y"}, constraints={})
    recorded(OLD, 4, earlier)
    assert all(r["mass"] == r["x"] + r["y"] and r["stress"] == 2 * r["x"] for r in flat(study("old").rows))


def test_coarse_results_are_left_out():
    tasks = {"solve": {"cost": 2}, "rough": {"approximates": "solve", "cost": 1}}
    with Run.open(plate(tasks=tasks), OLD) as run:
        evaluate(run, 3)
        run.finish(begin(run, task="rough").id, {"mass": 9, "gain": 9, "stress": 9})
        write_measured(run)
    for found in (study("old"), study("old/evaluations.csv", tasks=tasks)):
        assert len(found.rows) == 3 and "1 coarse" in found.notes[-1]
    with pytest.raises(ProblemError, match="the tasks 'solve' and 'rough' both give mass"):
        study("old/evaluations.csv")


def test_stand_ins_are_left_out_and_standard_errors_kept():
    rows = table(12, mass_sd=0.01)
    rows.loc[[2, 5], "gain"] = -999
    rows.to_csv("old.csv", index=False)
    found = study(stand_ins={"gain": [-999]})
    assert len(found.rows) == 10 and found.notes[1:] == ["Results left out: 2 with a stand-in value."]
    assert {row["outputs"]["mass_sd"] for row in found.rows} == {0.01}


def test_a_large_study_gives_its_front_and_a_spread_of_the_rest():
    rows = table(2 * limits.RELATED_READINGS)
    taken = pd.DataFrame(flat(study().rows))
    assert len(taken) == limits.RELATED_READINGS
    allowed = rows[rows.stress <= 1.5].sort_values("mass")
    assert set(allowed[allowed.gain == allowed.gain.cummax()].x) <= set(taken.x)
    assert (np.histogram2d(taken.x, taken.y, 3, [[0, 1], [0, 1]])[0] >= 5).all()


@pytest.mark.parametrize(
    ("related", "message"),
    [
        ("nowhere", "related: nowhere: .* is neither a run's folder nor a table. Paths count from"),
        (["old.csv", "old.csv"], "related: 'old.csv' is listed twice"),
        ([f"{k}.csv" for k in range(9)], "related: 9 entries are too many"),
        ("few.csv", "related: few.csv: 2 of its results fit this problem, and 3 are needed"),
        ("other.csv", "it has none of the parameters x, y"),
        ("text.csv", "related: text.csv: row 3, column 'mass'"),
        ("misspelt.csv", "column 'stres' but no column 'stress'.* write such options as"),
        (
            {"path": "old", "columns": {"x": "z"}},
            "related: old: columns: that run has no input or output 'z'",
        ),
        (
            {"path": "old", "columns": {"z": "x"}},
            "related: old: columns: this config has no input or output 'z'",
        ),
        ({"path": "old", "ignore": "strss"}, "ignore: that run has no input or output 'strss'. Did you mean"),
        ({"path": "old", "sheet": "a"}, "related: old: sheet: only a workbook has sheets"),
        ("~nobody9/x", "is neither a run's folder nor a table"),
        ("x" * 300, "is neither a run's folder nor a table"),
        ("metres", "related: metres: x is in 'm' there and in 'mm' here"),
    ],
)
def test_a_study_that_cannot_be_used_is_refused(related, message):
    rows = table()
    table(2, "few.csv")
    table(3, "text.csv", mass=[1, "heavy", 2])
    rows.rename(columns={"x": "u", "y": "v"}).to_csv("other.csv", index=False)
    rows.rename(columns={"stress": "stres"}).to_csv("misspelt.csv", index=False)
    recorded(OLD, 3)
    recorded(Path("metres"), 3, plate(parameters={"x": UNIT | {"unit": "m"}, "y": UNIT}))
    with pytest.raises(ProblemError, match=message):
        Optimizer(plate(related=related, parameters={"x": UNIT | {"unit": "mm"}, "y": UNIT}))


def test_its_rows_reach_no_table_and_no_budget():
    table(20)
    alone, informed = recorded(OLD, 3), recorded(NEW, 3, plate(related="old.csv"))
    assert len(informed.history.related["old.csv"]) == 20
    for one, other in zip(write_measured(alone), write_measured(informed), strict=True):
        pd.testing.assert_frame_equal(one, other)
    assert (informed.history.trials, informed.history.spent, informed.history.next_id) == (3, 6, 3)


def test_a_run_keeps_what_it_took_when_the_source_has_gone(caplog):
    recorded(OLD, 8)
    before, problem = contents(OLD), plate(related="old")
    taken = recorded(NEW, 5, problem).history.related
    assert contents(OLD) == before
    designs = pd.DataFrame({"x": [0.1, 0.7], "y": [0.9, 0.2]})
    predicted = Optimizer.load(NEW).predict(designs)

    shutil.rmtree(OLD)
    for optimizer in (Optimizer.load(NEW), Optimizer.load(NEW, problem)):
        pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(optimizer)).predict(designs), predicted)
    assert not Optimizer.load(NEW, plate()).predict(designs).equals(predicted)
    resumed = recorded(NEW, 1, problem)
    assert resumed.history.related == taken and len(resumed.of_kind("related")) == 1
    assert not warnings(caplog)


def test_a_source_that_has_changed_is_taken_anew_unless_it_is_spoilt(caplog):
    problem = plate(related="old.csv")
    for count in (4, 4, 6):
        table(count)
        run = recorded(NEW, 1, problem)
    assert [len(event["rows"]) for event in run.of_kind("related")] == [4, 6]
    Path("old.csv").write_text("")
    assert len(recorded(NEW, 1, problem).history.related["old.csv"]) == 6
    changed, spoilt = warnings(caplog)
    assert changed.endswith("The run now takes 6 results from it, in place of 4.")
    assert spoilt.startswith("The run keeps what it took from old.csv, which it cannot use now: the table")


def test_a_study_may_be_added_to_a_run_and_taken_out_again():
    table()
    recorded(NEW, 2)
    problem = plate(related="old.csv")
    assert edits(read_run(problem, NEW)) == [
        "The related study old.csv is not used yet. `pesmoc run`, `ask` or `tell` takes it in."
    ]
    table(1, "more.csv")
    tell_results(problem, NEW, Path("more.csv"))
    assert not edits(read_run(problem, NEW)) and read_run(problem, NEW).history.related
    assert not recorded(NEW, 1).history.related


def test_what_was_kept_is_fitted_to_an_edited_config():
    table(12, alloy=["a", "b", "c"] * 4)
    alloys = {"alloy": {"choices": ["a", "b", "c"]}}
    Run.open(plate(related="old.csv", parameters=CONFIG["parameters"] | alloys), NEW).__exit__()
    Path("old.csv").unlink()
    edited = {"x": UNIT, "alloy": {"choices": ["a", "b"]}, "z": UNIT}
    optimizer = Optimizer.load(NEW, plate(related="old.csv", parameters=edited))
    (kept,) = optimizer._search.analysis.encoder.related(optimizer._history).values()
    assert [design.params["alloy"] for design in kept.designs] == ["a", "b"] * 4
    assert len({design.params["z"] for design in kept.designs}) == 8


def test_edits_apply_to_what_was_kept(capsys):
    def opened(x=UNIT | {"unit": "m"}, **entry):
        problem = plate(related={"path": "old.csv"} | entry, parameters={"x": x, "y": UNIT})
        with Run.open(problem, NEW) as run:
            check_problem(problem, NEW)
            return run.history.related["old.csv"]

    table()
    taken = opened()
    Path("old.csv").unlink()
    assert [list(row["outputs"]) for row in opened(ignore="stress")] == [["mass", "gain"]] * 6
    assert opened(x={"low": 5, "high": 6}) == []
    assert "these are the results that the run has kept" in capsys.readouterr().out
    with pytest.raises(ProblemError, match="related: old.csv: x is in 'm' there and in 'mm' here"):
        opened(x=UNIT | {"unit": "mm"})
    assert opened() == taken


@pytest.mark.parametrize("how", [{"fresh": True}, {"set_aside": ["solve"]}])
def test_too_few_results_of_its_own_never_block_a_run(how):
    recorded(NEW, 2)
    Run.open(plate(related="new"), NEW, **how).__exit__()
    assert recorded(NEW, 1, plate(related="new")).history.related == {"new": []}


def test_a_copy_of_the_runs_folder_counts_as_its_own():
    recorded(NEW, 5)
    shutil.copytree(NEW, OLD)
    assert recorded(NEW, 1, plate(related="old")).history.related == {"old": []}


def test_the_runs_own_folder_stands_for_the_results_that_it_set_aside():
    problem = plate(related="new")
    run = recorded(NEW, 6, problem)
    assert run.history.related == {"new": []} and not edits(run)
    first = [e.params | e.values for e in run.history]
    with Run.open(problem, NEW, set_aside=["solve"]) as run:
        evaluate(run, 4)
    assert flat(run.history.related["new"]) == first and run.history.trials == 4
    with Run.open(problem, NEW, set_aside=["solve:10"]) as run:  # a third version; the first has most results
        assert flat(run.history.related["new"]) == first and run.history.trials == 0
    assert flat(study("new").rows) == first  # as another run sees it, which finds nothing newer
    with pytest.raises(ProblemError, match="these are the run's own results"):
        recorded(NEW, 1, plate(related="new/evaluations.csv"))


def test_a_fresh_run_takes_the_one_that_it_moves_aside():
    earlier = [e.params | e.values for e in recorded(NEW, 5).history]
    before = contents(NEW)
    with pytest.raises(ProblemError, match="related: nowhere"):
        Run.open(plate(related=["new", "nowhere"]), NEW, fresh=True)
    assert {path: data for path, data in contents(NEW).items() if "lock" not in path.name} == {
        path: data for path, data in before.items() if "lock" not in path.name
    }
    Run.open(plate(related="new"), NEW, fresh=True).__exit__()
    resumed = recorded(NEW, 1, plate(related="new"))
    assert flat(resumed.history.related["new"]) == earlier and resumed.history.trials == 1
    recorded(NEW, 2)
    with Run.open(plate(related="new"), NEW, set_aside=["solve"]) as run:  # three, against those five
        assert flat(run.history.related["new"]) == earlier


def test_cases_are_matched_by_their_values_or_their_names():
    cases = [{"case": "light", "load": 1}, {"case": "heavy", "load": 3}]
    table(4, _case=["light", "heavy"] * 2)
    table(4, "loads.csv", load=[1, 2, 3, 4])
    assert [row["params"]["load"] for row in study(cases=cases).rows] == [1, 3, 1, 3]
    assert [row["params"]["load"] for row in study("loads.csv", cases=cases).rows] == [1, 2, 3, 4]
    table(7, alloy=["steel"] * 3 + ["brass"] * 4)
    found = study(cases={"alloy": ["steel", "titanium"]})
    assert len(found.rows) == 3 and found.notes[-1].endswith("4 of a case that this problem lacks.")


def test_a_formula_over_curves_is_worked_out_for_the_new_target():
    def matching(target, **more):
        Path(f"{target}.csv").write_text(f"t,p\n0,{target}\n1,{target}\n")
        return plate(
            curves={"target": {"file": f"{target}.csv", "column": "p", "along": "t"}},
            formulas={"misfit": "rms(profile - target)"},
            objectives={"mass": "minimize", "misfit": "minimize"},
            constraints={},
            **more,
        )

    with Run.open(matching(0), OLD) as run:
        for x in (0.1, 0.2, 0.4):
            run.finish(begin(run, x).id, {"mass": x, "profile": ([0, 1], [x, x])})
    (found,) = read_studies(matching(1, related="old"))
    assert [row["outputs"]["misfit"] for row in found.rows] == pytest.approx([0.9, 0.8, 0.6])


def test_the_config_keeps_the_key_only_if_it_is_used():
    assert "related" not in plate().to_dict()
    problem = plate(related=[Path("a.csv"), {"path": "b.xlsx", "sheet": "2", "columns": {"x": "X"}}])
    assert pickle.loads(pickle.dumps(problem)).related == problem.related
    assert problem.to_dict()["related"][0] == {"path": "a.csv"}
