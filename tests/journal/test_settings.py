"""A run that goes on after its cases, scatter, uncertain inputs or seeds were edited."""

import pytest

from pesmoc_dist import Optimizer, ProblemError
from pesmoc_dist.history.designs import UNPLACED, designs_of
from pesmoc_dist.journal.run import Run
from pesmoc_dist.journal.summary import edits
from pesmoc_dist.journal.view import read_folder, read_run
from pesmoc_dist.search.proposal import Proposal
from tests.journal.runs import CONFIG, NO_REFERENCE, contents, plate, solve, strict_lines

X, Y = CONFIG["parameters"].values()
HEAT = {"cases": {"celsius": [0, 50]}}
NAMED = {"cases": [{"case": "cold", "celsius": 0}, {"case": "hot", "celsius": 50}]}
LOAD = {"mean": 6, "sd": 1}
SEEDED = {"tasks": {"solve": {"seed": "draw"}}}
FIXED = {"tasks": {"solve": {"constants": {"celsius": 50}}}}


def tasks(per_case, output="mass"):
    others = [name for name in ("mass", "gain", "stress") if name != output]
    return HEAT | {"tasks": {"one": {"outputs": [output], "per_case": per_case}, "rest": {"outputs": others}}}


def simulate(folder, config):
    """Every task, on three designs in every case."""
    with Run.open(problem := plate(**config), folder) as run:
        for x in (0.1, 0.4, 0.7):
            for case in range(len(problem.conditions.weights)):
                params = {"x": x, "y": x / 2} | problem.conditions.setting(case)
                results = solve(params) | {"stress": x + case / 10}
                for task in problem.tasks:
                    trial = run.start(Proposal(params, task, "random"))
                    run.finish(trial.id, {name: results[name] for name in trial.outputs})
        run.complete()


@pytest.mark.parametrize(
    ("before", "after", "caution", "unplaced"),
    [
        ({}, HEAT, "results without a value for celsius only inform the models", 3),
        ({}, {"uncertain": {"load": LOAD}}, "without a value for load", 3),
        ({}, {"uncertain": {"load": LOAD | {"was": 5}}}, "count at load = 5.0, as its `was` says", 0),
        (FIXED, NAMED, "the value of celsius that was a constant of their task", 0),
        (FIXED, {"cases": {"celsius": [0, 20]}}, "in none of the cases only inform", 0),
        (
            {"tasks": {"solve": FIXED["tasks"]["solve"] | {"retry": [{"celsius": 1}]}}},
            HEAT,
            "without a value",
            3,
        ),
        (
            {"tasks": {"solve": {"constants": {"load": "full"}}}},
            {"uncertain": {"load": LOAD}},
            "without a",
            3,
        ),
        ({}, {"parameters": {"x": X | {"scatter": "2%"}, "y": Y}}, "parts built exactly as drawn", 0),
        ({}, SEEDED, "each of its earlier results counts as one draw", 0),
        (SEEDED, {}, "count as repeats", 0),
        (HEAT, {"cases": {"celsius": [0, 50, 90]}}, "count in those that remain", 0),
        (HEAT, NAMED, "count in those that remain", 0),
        (HEAT, {"cases": {"celsius": [0, 60]}}, "none of the cases only inform the models (trials 1, 3", 0),
        (HEAT, {"cases": {"celsius": [0, 50], "volts": [1, 2]}}, "without a value for volts", 6),
        (NAMED, {"cases": NAMED["cases"][:1]}, "in none of the cases", 3),
        ({"cases": {"celsius": ["low", "high"]}}, HEAT, "without a value for celsius", 3),
        ({}, {"parameters": {"x": X}, "cases": {"y": [0.2, 1]}}, "no longer chooses y", 0),
        ({}, {"parameters": {"x": X}, "uncertain": {"y": Y}}, "no longer chooses y", 0),
        (tasks(True), tasks(False), "task one runs once for a design", 0),
        (tasks(False), tasks(True), "without a value for celsius", 3),
    ],
)
def test_a_run_goes_on_and_says_what_its_results_count_for(tmp_path, before, after, caution, unplaced):
    simulate(tmp_path, before)
    earlier = read_run(plate(**before), tmp_path)
    run = read_run(plate(**after), tmp_path)
    assert not edits(earlier) and caution in " ".join(edits(run))
    assert [e.values for e in run.history] == [e.values for e in earlier.history]
    assert sum(UNPLACED in design.readings for design in designs_of(run.history).values()) == unplaced
    simulate(tmp_path, after)
    assert edits(read_folder(tmp_path)) == edits(run)
    assert strict_lines(tmp_path)[0]["format"] == 3


@pytest.mark.parametrize(
    ("before", "after", "message"),
    [
        (HEAT, {}, "cases.celsius was removed"),
        (HEAT, FIXED, "cases.celsius was removed"),
        ({"uncertain": {"load": LOAD}}, HEAT, "uncertain.load was removed"),
        ({}, {"parameters": {"x": X}, "tasks": {"solve": {"seed": "y"}}}, "parameters.y was removed"),
        (tasks(True, "stress"), tasks(False, "stress"), "tasks.one has per_case: false, but gave different"),
    ],
)
def test_an_edit_that_would_merge_settings_is_refused(tmp_path, before, after, message):
    simulate(tmp_path, before)
    files = contents(tmp_path)
    with pytest.raises(ProblemError, match=message):
        read_run(plate(**after), tmp_path)
    assert contents(tmp_path) == files


def test_a_further_column_of_earlier_data_becomes_its_setting(tmp_path):
    with Run.open(plate(), tmp_path) as run:
        row = {"params": {"x": 0.5, "y": 0.5}, "outputs": {"mass": 1.0, "celsius": 50.0}, "error": None}
        run.record([{"event": "add", "trial": 0, "status": "done"} | row])
    assert read_run(plate(**NAMED), tmp_path).history.evaluations[0].params["case"] == "hot"


def test_the_reference_point_is_fixed_anew_for_other_cases(tmp_path):
    simulate(tmp_path, NO_REFERENCE)
    assert read_run(plate(**NO_REFERENCE, **SEEDED), tmp_path).reference is not None
    assert read_run(plate(**NO_REFERENCE, **HEAT), tmp_path).reference is None


@pytest.mark.parametrize("cases", [HEAT["cases"], NAMED["cases"]])
def test_the_order_of_the_cases_makes_no_difference(tmp_path, cases):
    simulate(tmp_path, NO_REFERENCE | {"cases": cases})
    turned = cases[::-1] if isinstance(cases, list) else {"celsius": [50, 0]}
    before, after = (read_run(plate(**NO_REFERENCE, cases=each), tmp_path) for each in (cases, turned))
    assert not edits(after) and after.derived == before.derived
    assert [after.history.trial(i).case for i in range(6)] == [before.history.trial(i).case for i in range(6)]


def test_rules_and_formulas_of_a_setting_pass_over_results_that_lack_it(tmp_path):
    simulate(tmp_path, {})
    judged = {
        "formulas": {"hot": "stress * celsius"},
        "constraints": {"hot": {"max": 40}, "stress": {"max": 2}},
    }
    problem = plate(**HEAT, **judged, tasks={"solve": {"valid_if": ["mass < celsius"]}}, strategy="auto")
    optimizer = Optimizer.load(tmp_path, problem)
    assert optimizer.evaluations()["hot"].isna().all() and optimizer.front().empty
    assert optimizer.ask()[0].params["celsius"] in (0, 50)


def test_setting_a_shared_task_aside_takes_later_trials_that_rest_on_it(tmp_path):
    config = tasks(False)
    config["tasks"]["rest"]["after"] = "one"
    simulate(tmp_path, config)
    with Run.open(plate(**config), tmp_path, set_aside=["one:1"]) as run:
        assert [e.id for e in run.history if e.aside] == [0, 1, 3]
