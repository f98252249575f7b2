"""What the report says of runs whose truth is known."""

import re
import time

import numpy as np
import pandas as pd
import pytest

from pesmoc_dist.analysis.checks import grade
from pesmoc_dist.analysis.questions import Analysis
from pesmoc_dist.history.front import evaluated_front
from pesmoc_dist.journal.run import Run
from pesmoc_dist.journal.view import read_run
from pesmoc_dist.problem.space.parameters import Numeric
from pesmoc_dist.report import data
from pesmoc_dist.report.designs import Row
from pesmoc_dist.report.explorer.scales import spans_decades
from pesmoc_dist.report.results import write_results
from pesmoc_dist.report.sections import constraints, model_checks
from pesmoc_dist.report.sections.failures import SIGNIFICANCE, worst_region
from pesmoc_dist.report.sections.progress import curve
from tests.journal.runs import NO_REFERENCE, area, begin, evaluate, plate, recorded, solve
from tests.report.pages import Page, report, simulate


def test_the_report_finds_what_was_planted(tmp_path, caplog):
    rng = np.random.default_rng(1)
    problem = plate(
        constraints={"stress": {"max": 1.0}, "hiss": {"min": -50, "max": 50}},
        tasks={
            "quick": {"outputs": ["mass", "hiss"], "cost": 1},
            "slow": {"outputs": ["gain", "stress"], "cost": 3},
        },
    )

    def function(params):
        return {"error": "no mesh"} if params["y"] > 0.9 else solve(params) | {"hiss": rng.normal()}

    with Run.open(problem, tmp_path) as run:
        simulate(run, function, 32)
        results, page = report(run, caplog)
    assert sorted(page.values("mass", "front", "doubtful")) == list(results.front["mass"])
    assert page.column("gain")["sd"][32:] == list(results.recommended["gain_sd"])
    line, _ = page.figures["progress"][0]["data"]
    assert (line["x"][-1], line["y"][-1]) == (128, pytest.approx(results.hypervolume))
    assert {name: row["verdict"] for name, row in page.table("constraints").items()} == {
        "stress": "binds",
        "hiss": "does not bind",
    }
    header, *rows = page.rows["parameters"]
    assert header[0] == "over the whole space" and "hiss" not in header
    shown = next(row for row in rows if row[0] == "x")[header.index("stress")]
    assert re.fullmatch(r"(99|100)% \(\d+-100\)", shown)
    assert "Not explained: hiss. Its model is poor" in page.words["parameters"]
    assert page.table("common")["x"]["on the front"].startswith(("moves along the front", "stays at"))
    verdicts = {name: row["verdict"] for name, row in page.table("models").items()}
    assert (verdicts["mass"], verdicts["hiss"]) == ("good", "poor")
    assert "The model of hiss is poor" in page.words["top"]
    assert [row["share"] for row in page.table("cost").values()] == ["25%", "75%"]
    failed = sum(e.status == "failed" for e in run.history)
    assert failed and f"{failed} of 64 evaluations failed" in page.words["top"]
    assert len(page.trace("timeline", "failed")["x"]) == failed and "no mesh" in page.words["failures"]
    assert "Failures gather at y ≥ 0.9" in page.words["top"]
    assert len(page.trace("failures", "failed")["x"]) == failed / 2
    assert [figure["data"][0]["type"] for figure in page.figures["acquisition"]] == ["contour"] * 2


def test_a_bound_that_holds_the_front_back_is_named(tmp_path, caplog):
    with Run.open(plate(), tmp_path) as run:
        for x, y in [(0.0, 0.0), (0.3, 0.004), (0.6, 0.1)]:
            trial = begin(run, x, y)
            run.finish(trial.id, solve(trial.params))
        results, page = report(run, caplog, model=False)
    assert len(results.front) == 3
    assert "lies at a bound: y at its low of 0. " in page.words["front"]


@pytest.mark.parametrize(
    ("limit", "stresses", "verdict"),
    [
        ({"max": 100}, [20, 45, 70, 99.5], "binds"),
        ({"min": 0}, [80, 55, 30, 0.5], "binds"),
        ({"max": 100}, [*range(10, 90, 10), *[99.7] * 30], "binds"),
        ({"max": 100}, [20, 45, 70, 90], "does not bind"),
        ({"min": 99, "max": 101}, [20, 45, 170, 100], "does not bind"),
        ({"min": 1}, [1, 1, 1, 1], "does not bind"),
    ],
    ids=["never broken", "a limit of 0", "crowded", "room", "amid a narrow band", "a flag that passes"],
)
def test_a_limit_binds_where_the_front_sits_at_it(tmp_path, limit, stresses, verdict):
    """The last design is the whole front."""
    with Run.open(plate(constraints={"stress": limit}, noise="none"), tmp_path) as run:
        for index, stress in enumerate(stresses):
            outputs = {"mass": 1 - index / 50, "gain": index / 50, "stress": stress}
            run.finish(begin(run, x=index / 50).id, outputs)
    made = constraints.section(data.ReportData(run, evaluated_front(run.history), data.ModelResults()))
    assert made.tables[0].rows[0][2].text == verdict


@pytest.mark.parametrize("measured", [[1.0, 2.0, 3.0, 4.0, 5.0], [1e3, 1e4, 1e5, 1e6, 1e7]])
def test_a_wild_prediction_stays_in_view_and_leaves_the_others_room(tmp_path, measured):
    predicted = np.array([-1e30, 1e30, *measured[2:4], 1.2 * measured[4]])
    table = pd.DataFrame({"measured": measured, "predicted": predicted, "low": predicted, "high": predicted})
    with Run.open(plate(), tmp_path) as run:
        nothing = data.ReportData(run, evaluated_front(run.history), data.ModelResults())
    figure = model_checks._scatter(nothing, "mass", table, "blue")
    axis, marks = figure["layout"]["yaxis"], figure["data"][1]
    heights = np.log10(marks["y"]) if measured[0] > 1 else np.array(marks["y"])
    shares = (heights - axis["range"][0]) / np.ptp(axis["range"])
    assert 0 < shares[0] < shares[2] < shares[3] - 0.1 and shares[4] < shares[1] < 1
    assert marks["marker"]["symbol"] == ["triangle-down", "triangle-up", "circle", "circle", "circle"]
    assert marks["y"][2:] == list(predicted[2:]) and "predicted = 1e+30" in marks["text"][1]
    assert measured[0] == 1 or axis["ticktext"] == ["1e1", "1e4", "1e7"]


def test_instant_trials_are_counted_not_timed(tmp_path, caplog):
    with Run.open(plate(tasks={"solve": {}}), tmp_path) as run:
        for index, seconds in enumerate([0.02, 0.0001, 0.0002]):
            trial = begin(run, x=index / 8)
            run.finish(trial.id, solve(trial.params), seconds=seconds)
        (figure,) = report(run, caplog, model=False)[1].figures["progress"]
    assert figure["data"][0]["x"] == [0, 1, 2, 3, 3]
    assert figure["layout"]["xaxis"]["title"]["text"] == "trials"


def test_a_changed_threshold_redraws_the_whole_curve(tmp_path):
    results = [e.values for e in recorded(tmp_path, 12).history]
    costs, volumes = curve(read_run(plate(constraints={"stress": {"max": 0.6}}), tmp_path))
    assert costs == [2 * count for count in range(13)]
    assert volumes == pytest.approx([area(results[:count], 0.6) for count in range(13)])


@pytest.mark.parametrize(
    ("function", "designs", "said"),
    [
        (solve, 0, "nothing has been measured"),
        (lambda params: {"error": "no licence"}, 4, "4 of 4 evaluations failed"),
        (
            lambda params: solve(params) | {"stress": 9 + params["x"]},
            6,
            "No design has met the limit on stress",
        ),
        (lambda params: {"mass": 1e12, "gain": 1e-12, "stress": 0}, 6, "No design beats the reference point"),
        (solve, 1, "1 feasible design:"),
    ],
    ids=["empty", "all failed", "infeasible", "constant", "one result"],
)
def test_a_run_with_little_to_show_says_so(tmp_path, caplog, function, designs, said):
    with Run.open(plate(), tmp_path) as run:
        simulate(run, function, designs)
        page = report(run, caplog)[1]
    assert said in page.words["top"]
    assert not {"nan", "None", "inf"} & set(" ".join(page.words.values()).split())


def test_one_objective_and_a_categorical_parameter(tmp_path, caplog):
    parameters = {"x": {"low": 1, "high": 100, "log": True}, "y": {"choices": ["a", 2, True]}}
    with Run.open(
        plate(parameters=parameters, objectives={"gain": "maximize"}, constraints={}), tmp_path
    ) as run:
        simulate(run, lambda params: {"gain": np.log(params["x"]) + (params["y"] == "a")}, 12)
        page = report(run, caplog)[1]
    assert page.values("gain", "front") == [max(e.values["gain"] for e in run.history)]
    (picture,) = page.figures["acquisition"]
    assert picture["layout"]["yaxis"]["ticktext"] == ["a", "2", "True"] and len(picture["data"][0]["z"]) == 3


def test_trials_that_ran_elsewhere_have_a_timeline_and_count_as_trials(tmp_path, caplog):
    with Run.open(plate(tasks={"solve": {}}), tmp_path, command="ask") as run:
        for trial in [begin(run, x=0.2), begin(run, x=0.4)]:
            time.sleep(0.002)
            run.finish(trial.id, solve(trial.params))
        page = report(run, caplog, model=False)[1]
    assert len(page.trace("timeline", "solve")["x"]) == 2
    assert page.figures["progress"][0]["data"][0]["x"][-1] == 2


def test_the_page_holds_no_password(tmp_path, caplog):
    tasks = {"solve": {"command": ["solver"], "env": {"LICENCE": "opensesame"}}}
    with Run.open(plate(tasks=tasks, tracking={"uri": "http://me:opensesame@localhost"}), tmp_path) as run:
        evaluate(run, 1)
        assert "opensesame" not in str(report(run, caplog, model=False)[1].words)


def test_a_model_that_is_right_in_order_but_too_sure_is_poor():
    measured = pd.Series(np.arange(10.0))
    table = pd.DataFrame(
        {"measured": measured, "predicted": measured + 1, "low": measured - 1, "high": measured + 3}
    )
    assert grade(table).verdict == "good"
    assert grade(table.assign(low=measured + 0.5)).verdict == "poor"


def test_the_bands_pass_through_their_design_and_hold_the_truth(tmp_path, caplog):
    with Run.open(plate(noise="none", require=["x + y <= 1.5"]), tmp_path) as run:
        simulate(run, solve, 20)
        page = report(run, caplog)[1]
    swept, sweeps = page.data["sweeps"]["swept"], page.data["sweeps"]["sweeps"]
    assert {str(row) for row in range(20)} <= sweeps.keys()
    for row in range(20):
        design = {name: page.column(name)["values"][row] for name in "xy"}
        for sweep in sweeps[str(row)]:
            moved = [design | {sweep["parameter"]: value} for value in sweep["x"]]
            assert design in moved and sweep["allowed"] == [d["x"] + d["y"] <= 1.5 for d in moved]
            for name, median, sd in zip(swept, sweep["median"], sweep["sd"], strict=True):
                errors = np.abs(np.subtract([solve(each)[name] for each in moved], median))
                assert errors[moved.index(design)] < 1e-3 and (errors < 4 * np.array(sd) + 0.01).all()


def test_ranges_and_verdict_follow_the_feasible_front(tmp_path, caplog):
    with Run.open(plate(**NO_REFERENCE, noise="none"), tmp_path) as run:
        run.finish(begin(run, 1, 1, "initial").id, {"mass": 540.3, "gain": -310.7, "stress": 2})
        for x in np.linspace(0, 0.7, 8).tolist():
            trial = begin(run, x, 0.5 if x < 0.4 else 0.1, "learn")
            run.finish(trial.id, solve(trial.params))
        page = report(run, caplog)[1]
    assert page.column("mass")["view"][1] < 2 and page.column("gain")["view"][0] > -2
    assert page.values("mass", "infeasible") == [540.3]
    verdict = Analysis(run.problem).diagnose(run.history).remaining.verdict
    assert verdict == "More budget is likely to pay." and verdict in page.words["top"]


def test_without_the_model_there_is_no_verdict_on_the_budget(tmp_path, caplog):
    with Run.open(plate(), tmp_path) as run:
        evaluate(run, 8)
        page = report(run, caplog, model=False)[1]
    assert "budget" not in page.words["top"] and "needs the model" in page.words["progress"]


def test_a_stand_in_is_named_and_sets_no_range(tmp_path, caplog):
    with Run.open(plate(**NO_REFERENCE), tmp_path) as run:
        evaluate(run, 12)
        run.finish(begin(run, 0.1, 0.1).id, {"mass": -999, "gain": 0.0912, "stress": 0.2013})
        results, page = report(run, caplog)
    assert "stand-ins" in page.words["top"] and "mass = -999 (trial 12)" in page.words["cautions"]
    assert "Not to be trusted: trial 12" in page.words["cautions"]
    assert page.values("mass", "stand_in") == [-999] and page.designs[12]["onFront"]
    assert page.column("mass")["wide"][0] > 0 and "-999" not in page.words["top"]
    assert results.front["_stand_in"].iloc[-1] == "mass"


@pytest.mark.parametrize(
    ("values", "log"),
    [
        (np.geomspace(1e-3, 1, 30), True),
        (np.linspace(1e-3, 1, 30), False),
        (np.geomspace(1, 5, 30), False),
        (np.geomspace(1e-3, 1, 30) - 1e-3, False),
    ],
)
def test_an_axis_is_logarithmic_only_where_values_spread_over_decades(values, log):
    assert spans_decades(values) is log


def test_failures_by_chance_are_seldom_given_a_place():
    rng, x = np.random.default_rng(0), Numeric("x", 0.0, 1.0)

    def p_value(chance):
        rows = [
            Row({"x": at}, {}, "partial", failed=rng.random() < chance(at)) for at in rng.random(60).tolist()
        ]
        return worst_region(x, rows).p_value

    assert sum(p_value(lambda at: 0.3) < SIGNIFICANCE for _ in range(200)) <= 15
    assert sum(p_value(lambda at: 0.8 if at < 0.3 else 0.05) < SIGNIFICANCE for _ in range(20)) >= 19


def test_a_large_run_keeps_its_front_on_the_page_and_says_what_is_left_out(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(data, "MOST_DESIGNS", 50)
    with Run.open(plate(), tmp_path) as run:
        simulate(run, solve, 120)
        results, page = report(run, caplog, model=False)
    assert sorted(page.values("trial", "front")) == sorted(results.front["_trial"])
    assert len(page.designs) <= 50 and f"{len(page.designs)} of the 120 designs" in page.words["front"]
    assert page.table("constraints")["stress"]["measured"] == "120"


def test_a_failed_explanation_costs_only_its_own_sections(tmp_path, monkeypatch):
    monkeypatch.setattr(Analysis, "explain", lambda *given, **brief: 1 / 0)
    with Run.open(plate(), tmp_path) as run:
        evaluate(run, 10)
        results = write_results(run, Analysis(run.problem))
    page = Page((tmp_path / "report.html").read_text())
    assert results.report_error is None and len(results.recommended) and page.table("models")
    assert "could not be made: ZeroDivisionError" in page.words["parameters"]
