"""Seeded runs of the method at its defaults."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchmarks import cases
from benchmarks.fronts import front_of
from benchmarks.runs import Run, Setup
from pesmoc_dist import Optimizer, Problem
from pesmoc_dist.examples import analytic
from tests.search.driving import bowls, drive, optimizer
from tests.seeds import usually

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", ["srn", "tnk"])
def test_the_default_misses_under_a_third_of_what_random_search_does(name):
    case, gaps = cases.load(name, 0), {}
    front = front_of(case)
    for strategy in ("auto", "random"):
        run = Run(case, 0, Setup(strategy, budget=40), None)
        run.advance(40)
        gaps[strategy] = front.gap(case.feasible_values(run.history()[0]))
    assert gaps["auto"] < gaps["random"] - 0.5


@pytest.mark.parametrize("seed", range(3))
def test_pesmoc_keeps_to_the_feasible_quadrant_of_the_papers_toy_problem(seed):
    problem = Problem.from_file(Path(__file__).parents[2] / "configs" / "toy.yaml").override(seed=seed)
    trials = drive(Optimizer(problem), analytic.toy)
    assert problem.strategy == "pesmoc" and len(trials) == 20
    assert sum(min(trial.params.values()) >= -0.5 for trial in trials[10:]) >= 8


INFEASIBLE_START = [(0.1, 0.1), (0.1, 0.9), (0.5, 0.1), (0.4, 0.5), (0.9, 0.2), (0.3, 0.3)]


def around_an_island(strategy, radius, floor, seed=0):
    def island(params):
        return bowls(params) | {"c": max(radius - np.hypot(params["x"] - 0.8, params["y"] - 0.7), floor)}

    search = optimizer(strategy=strategy, seed=seed)
    for x, y in INFEASIBLE_START:
        search.add({"x": x, "y": y}, island({"x": x, "y": y}))
    return search, island


@pytest.mark.parametrize(
    ("strategy", "radius", "floor"),
    [
        ("auto", 0.04, -1.0),
        ("pesmoc", 0.04, -1.0),
        ("ehvi", 0.04, -1.0),
        ("auto", 0.12, -0.1),
        ("ehvi", 0.12, -0.1),
    ],
)
def test_a_start_with_no_feasible_point_leads_to_one(strategy, radius, floor):
    def finds_it(seed):
        search, island = around_an_island(strategy, radius, floor, seed)
        for _ in range(25):
            if len(search.front()) == 0:
                drive(search, island, 1)
        return len(search.front()) == 1

    assert usually(finds_it)


def test_pesmoc_looks_far_afield_while_every_design_breaks_a_limit_alike():
    """Whether it then hits the island is chance, since nothing points there."""
    seen = list(INFEASIBLE_START)
    for trial in drive(*around_an_island("pesmoc", -0.1, -0.1), 4):
        point = trial.params["x"], trial.params["y"]
        assert np.linalg.norm(np.subtract(seen, point), axis=1).min() > 0.2
        seen.append(point)


def test_the_search_stays_away_from_the_half_that_fails():
    search = optimizer(budget={"evaluations": 60})
    trials = drive(search, lambda params: None if params["x"] > 0.5 else bowls(params))
    assert np.mean([trial.params["x"] > 0.5 for trial in trials[30:]]) <= 0.25
    assert 0.4 < search.recommend()["x"].max() < 0.52


def test_failures_that_strike_anywhere_rule_nothing_out():
    def covers_the_front(seed):
        search, rng = optimizer(budget={"evaluations": 40}, seed=seed), np.random.default_rng(seed)
        drive(search, lambda params: None if rng.random() < 0.2 else bowls(params))
        return np.ptp(search.front()["x"]) > 0.6 and np.ptp(search.recommend()["x"]) > 0.6

    assert usually(covers_the_front)


def test_a_search_in_which_everything_fails_spends_its_budget_on_new_designs():
    trials = drive(optimizer(budget={"evaluations": 15}), lambda params: None)
    assert len({tuple(trial.params.values()) for trial in trials}) == 15


def test_feasible_regions_beyond_the_known_front_are_found():
    """From a history that knows only the middle one of three, which alone is worth a gap of -0.56."""
    case, rng = replace(cases.load("c2dtlz2", 0), dim=7), np.random.default_rng(0)
    middle = np.column_stack([np.linspace(0.28, 0.72, 24), rng.normal(0.5, 0.03, (24, 6))])

    def finds_another(seed):
        run = Run(case, seed, Setup(budget=70), None, np.vstack([case.start(seed), middle]))
        run.advance(70)
        return front_of(case).gap(case.feasible_values(run.history()[0])) < -0.8

    assert usually(finds_another)
