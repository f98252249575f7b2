import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pesmoc_dist import Problem
from pesmoc_dist.history.evaluations import History
from pesmoc_dist.history.front import FrontTracker, front_hypervolume
from tests.search.driving import BOWLS, TASKS, UNIT, bowls, drive, opened, optimizer

KINDS = [
    UNIT,
    {"low": 1e-9, "high": 1e3, "log": True},
    {"low": -2, "high": 3, "type": "int"},
    {"low": 1, "high": 1000, "type": "int", "log": True},
    {"low": 0.2, "high": 0.8, "step": 0.15},
    {"choices": ["a", "b", "c"]},
    {"choices": [1, 2.5]},
]
GRID = {"x": {"low": 0, "high": 1, "step": 0.25}, "y": {"low": 0, "high": 1, "step": 0.5}}


@settings(derandomize=True, deadline=None, max_examples=20)
@given(
    st.lists(st.sampled_from(KINDS), min_size=1, max_size=4),
    st.sampled_from(["auto", "pesmoc", "ehvi", "random"]),
    st.sampled_from(["none", "learn"]),
)
def test_every_proposal_and_recommendation_is_valid(kinds, strategy, noise):
    parameters = {f"p{i}": kind for i, kind in enumerate(kinds)}
    search = optimizer(
        parameters=parameters,
        strategy=strategy,
        noise=noise,
        method={"samples": 2},
        budget={"evaluations": 12},
    )
    space = search.problem.space
    trials = drive(search, lambda p: bowls({"x": space.encode(p)[0], "y": space.encode(p)[-1]}), batch=3)
    assert len({tuple(trial.params.values()) for trial in trials}) == len(trials) == min(12, space.size or 12)
    for trial in trials:
        assert space.contains(trial.params)
        assert list(map(type, trial.params.values())) == list(map(type, space.coerce(trial.params).values()))
    advised = search.recommend(5)[list(parameters)].to_dict("records")
    assert all(space.contains(design) for design in advised)


@pytest.mark.parametrize("strategy", ["auto", "pesmoc", "ehvi", "random"])
@pytest.mark.parametrize("tasks", [None, TASKS], ids=["coupled", "decoupled"])
def test_a_small_space_is_exhausted_without_a_repeat(strategy, tasks):
    search, engine, _ = opened(parameters=GRID, strategy=strategy, **({"tasks": tasks} if tasks else {}))
    trials = drive(search, bowls, batch=2)
    assert (
        len({(trial.task, *trial.params.values()) for trial in trials})
        == len(trials)
        == 15 * len(tasks or "1")
    )
    assert engine.exhausted and list(search.front()["y"]) == [0.5] * 5


def test_a_requirement_that_leaves_a_thousandth_of_the_box_always_holds():
    search = optimizer(require=["abs(y - 0.2 - 0.5 * x) <= 0.0005"], start=[{"x": 0.4, "y": 0.4}])
    trials = drive(search, bowls, 14)
    advised = search.recommend(10).to_dict("records")
    assert trials[0].params == {"x": 0.4, "y": 0.4} and len(advised) == 10
    for design in [*(trial.params for trial in trials), *advised]:
        assert abs(design["y"] - 0.2 - 0.5 * design["x"]) <= 0.0005


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.integers(0, 999))
def test_the_tracked_hypervolume_equals_recomputing(seed):
    rng, problem, reference = np.random.default_rng(seed), Problem.from_dict(BOWLS), np.ones(2)
    history, tracker = History(problem), FrontTracker(problem, reference)
    for _ in range(30):
        params, id = {"x": rng.integers(5) / 3, "y": 0.5}, int(rng.integers(12))
        results = {name: rng.uniform(-0.2, 1.1) for name in "fgc" if rng.random() < 0.8}
        withdraw = id in history.evaluations and rng.random() < 0.3
        evaluation = history.withdraw(id) if withdraw else history.add(params, results, id=id)
        assert tracker.take(evaluation) == pytest.approx(front_hypervolume(history, reference))


def test_a_design_joins_the_tracked_front_when_its_bad_reading_proves_to_be_anothers():
    history = History(Problem.from_dict(BOWLS))
    tracker = FrontTracker(history.problem, np.ones(2))
    for id, x, c in [(0, 0.5, 1.0), (1, 0.5, -3.0), (1, 0.7, -3.0)]:
        tracker.take(history.add({"x": x, "y": 0.5}, {"f": 0.5, "g": 0.5, "c": c}, id=id))
    assert tracker.volume == 0.25


@pytest.mark.parametrize("strategy", ["auto", "pesmoc"])
def test_a_catalogue_an_optional_part_and_a_mixture_together(strategy, tmp_path):
    (tmp_path / "parts.csv").write_text("name,size\n" + "".join(f"p{i},{i / 300}\n" for i in range(300)))
    parameters = {"part": {"catalogue": str(tmp_path / "parts.csv")}, "ribs": {"choices": [0, 1]}}
    parameters |= {"height": UNIT | {"when": "ribs > 0"}, "a": UNIT, "b": UNIT, "y": UNIT}
    search = optimizer(
        parameters=parameters,
        require=["a + b + y == 1"],
        formulas={"x": "part.size + height / 10"},
        strategy=strategy,
        budget={"evaluations": 24},
    )
    trials = drive(search, lambda params: bowls(search.problem.inputs(params)), batch=2)
    assert len({tuple(trial.params.values()) for trial in trials}) == 24
    front, advised = search.front(), search.recommend(5)
    assert len(front) >= 4 and len(advised) >= 2
    for table in (pd.DataFrame([trial.params for trial in trials]), front, advised):
        np.testing.assert_allclose(table.a + table.b + table.y, 1, atol=1e-11)
        assert (table.height.isna() == (table.ribs == 0)).all()
    np.testing.assert_allclose(search.predict(front).f, front.f, atol=0.02)


def test_earlier_data_that_lacks_a_later_parameter():
    search = optimizer(parameters={"x": UNIT, "y": UNIT | {"was": 0.5}})
    search.add({"x": 0.2}, bowls({"x": 0.2, "y": 0.5}))
    assert search.front().y.tolist() == [0.5]
