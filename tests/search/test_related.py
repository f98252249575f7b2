"""What the search makes of a related study."""

import logging

import numpy as np
import pandas as pd
import pytest

from pesmoc_dist import Problem
from pesmoc_dist.analysis.related import HELPS, NO_HELP, uses_of
from pesmoc_dist.journal.run import Run
from pesmoc_dist.report.results import write_results
from pesmoc_dist.search.engine import Search
from tests.search.driving import BOWLS, TASKS, UNIT, bowls, drive, optimizer
from tests.seeds import usually

pytestmark = pytest.mark.usefixtures("workplace")

GRID = pd.DataFrame(np.random.default_rng(0).random((50, 2)), columns=["x", "y"])


def waves(params, load=1.0):
    """Too wavy for a few results of its own."""
    x, y = params["x"], params["y"]
    return {
        "f": load * np.sin(7 * x + 3 * y) + x,
        "g": load * np.cos(5 * x - 6 * y) + y,
        "c": load * np.sin(6 * y + x) + 0.5,
    }


def strange(params):
    x, y = params["x"], params["y"]
    return {"f": np.cos(11 * y - 9 * x), "g": np.sin(12 * x + 7 * y), "c": np.cos(13 * x)}


def saved(function, path="old.csv", count=60, names="xy"):
    designs = pd.DataFrame(np.random.default_rng(1).random((count, len(names))), columns=list(names))
    designs.join(pd.DataFrame(list(map(function, designs.to_dict("records"))))).to_csv(path, index=False)
    return path


def told(count, seed=0, function=waves, **changes):
    search = optimizer(seed=seed, **changes)
    for point in np.random.default_rng(seed).random((count, len(search.problem.space.names))):
        design = dict(zip(search.problem.space.names, point.tolist(), strict=True))
        search.add(design, function(design))
    return search


def error(search, grid=GRID, function=waves):
    truth = pd.DataFrame(list(map(function, grid.to_dict("records"))))
    return float((search.predict(grid)[list(truth)] - truth).abs().to_numpy().mean())


def moves(search):
    return search.evaluations()["_move"].tolist()


def test_a_related_study_sharpens_the_predictions_and_an_unrelated_one_is_passed_over():
    related, unrelated = saved(lambda params: waves(params, 1.3)), saved(strange, "strange.csv")

    def holds(seed):
        alone, both = error(told(9, seed)), told(9, seed, related=[unrelated, related])
        uses = uses_of(both._search.analysis, both._history)
        verdicts = [{use.verdict for use in uses[name]} for name in (related, unrelated)]
        harmless = error(told(9, seed, related=unrelated)) < 1.2 * alone
        return error(both) < alone / 3 and harmless and verdicts == [{HELPS}, {NO_HELP}]

    assert usually(holds)


def test_a_study_that_lacks_a_parameter_still_helps():
    def deeper(params):
        return {name: value + 0.3 * params["z"] for name, value in waves(params).items()}

    grid, config = GRID.assign(z=[0.0, 1.0] * 25), {"parameters": BOWLS["parameters"] | {"z": UNIT}}
    path = saved(waves)

    def holds(seed):
        alone, informed = (told(9, seed, deeper, **config, related=each) for each in ([], path))
        return error(informed, grid, deeper) < error(alone, grid, deeper) / 3

    assert usually(holds)


@pytest.mark.parametrize(("function", "size"), [(lambda params: waves(params, 1.3), 4), (strange, 6)])
def test_the_initial_design_shrinks_only_if_the_study_predicts_the_first_results(function, size):
    def holds(seed):
        drive(search := optimizer(related=path, seed=seed), waves, 7)
        return moves(search).count("initial") == size

    path = saved(function)
    assert usually(holds)


def test_a_study_that_is_exact_wherever_it_was_tested_is_not_trusted_elsewhere():
    def holds(seed):
        search = optimizer(related=path, seed=seed, method={"samples": 20})
        for x, y in 0.3 * np.random.default_rng(seed).random((12, 2)):
            search.add({"x": x, "y": y}, waves({"x": x, "y": y}))
        near, far = search.predict(pd.DataFrame({"x": [0.15, 0.9], "y": [0.15, 0.9]})).f_sd
        return near < 0.03 and far > 0.1

    path = saved(waves, count=150)
    assert usually(holds)


def test_a_link_that_overflows_is_dropped_and_counted():
    path = saved(lambda params: waves(params) | {"f": 1e160 * waves(params)["f"]})
    with np.errstate(all="ignore"):
        alone, informed = told(9), told(9, related=path)
        assert informed.predict(GRID).f.equals(alone.predict(GRID).f)
    assert informed._search.fallbacks["link"]


def test_the_front_has_only_the_runs_own_results_however_good_the_studys_are():
    path = saved(lambda params: {name: value - 5 * (name != "c") for name, value in bowls(params).items()})
    trials = drive(search := optimizer(related=path, budget={"evaluations": 9}), bowls)
    front = search.front()
    assert len(trials) == len(search.evaluations()) == 9 and len(front)
    for row in front.to_dict("records"):
        assert {name: row[name] for name in "fgc"} == bowls(trials[row["_trial"]].params)


def test_random_search_and_a_flags_model_take_no_notice_of_it():
    def flagged(params):
        return waves(params) | {"c": 1.0 if params["y"] > 0.5 else -1.0}

    path = saved(waves)
    alone, informed = (drive(optimizer(strategy="random", related=each), bowls, 8) for each in ([], path))
    assert alone == informed
    alone, informed = (told(12, 0, flagged, related=each).predict(GRID) for each in ([], path))
    assert alone.c.equals(informed.c) and not alone.f.equals(informed.f)


COMBINED = {
    "tasks": {"tasks": TASKS},
    "coarse": {"tasks": {"fine": {"cost": 10}, "rough": {"approximates": "fine", "cost": 1}}},
    "cases": {"cases": {"load": [1, 2]}},
    "scatter": {
        "uncertain": {"load": {"mean": 1, "sd": 0.1}},
        "parameters": {"x": UNIT | {"scatter": 0.01}, "y": UNIT},
    },
    "rules": {
        "require": ["x + y <= 1.2"],
        "parameters": {"x": UNIT, "y": UNIT, "z": UNIT | {"when": "x > 0.5"}},
    },
}


@pytest.mark.parametrize("changes", COMBINED.values(), ids=COMBINED)
def test_it_informs_every_kind_of_problem(changes, caplog):
    search = optimizer(related=saved(bowls, count=20), method={"samples": 2}, **changes)
    while not (search.evaluations()["_move"] != "initial").any() or len(search.evaluations()) < 10:
        drive(search, bowls, 1)
    assert all(search.problem.space.contains(e.params) for e in search._history)
    (uses,) = uses_of(search._search.analysis, search._history).values()
    assert [(use.output, use.theirs) for use in uses] == [(name, 20) for name in "fgc"]
    assert all(use.help.correlation > 0.9 for use in uses)
    assert not [
        r for r in caplog.records if r.levelno >= logging.WARNING and "the models failed" in r.getMessage()
    ]


@pytest.mark.slow
def test_the_report_says_how_much_each_study_helped(tmp_path):
    paths = [saved(waves, "<b>&.csv"), saved(strange, "strange.csv")]
    problem = Problem.from_dict(BOWLS | {"related": paths, "strategy": "random"})
    with Run.open(problem, tmp_path / "new") as run:
        search = Search(problem)
        for _ in range(14):
            trial = run.start(search.propose(run.history, 1)[0])
            run.finish(trial.id, waves(trial.params))
        write_results(run, search.analysis)
    page = (tmp_path / "new" / "report.html").read_text()
    assert "The related study &lt;b&gt;&amp;.csv helps to predict f, g and c." in page
    assert "The related study strange.csv does not predict" in page
