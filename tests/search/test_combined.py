"""Whole searches on configs that combine cases, scatter, uncertain inputs and seeds with the other keys."""

import pickle

import numpy as np
import pytest
from hypothesis import Phase, given, settings

from pesmoc_dist import Optimizer, Problem
from tests.problem.strategies import combined_configs
from tests.search.driving import bowls, drive


def simulate(params):
    if params["x"] > 0.93:
        return None
    results = bowls({"x": params["x"], "y": params["y"] or 0.5})
    shift = params.get("u", 0) + params.get("t", 0) / 1000 + len(params.get("case", "")) / 100
    noise = np.random.default_rng(params["draw"]).normal(0, 0.02) if "draw" in params else 0
    return results | {"f": results["f"] + shift + noise, "c": results["c"] - shift / 10}


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=6, phases=[Phase.generate])
@given(combined_configs())
def test_every_trial_has_the_inputs_of_its_task_and_the_front_one_row_a_design(config):
    problem = Problem.from_dict(config | {"method": {"samples": 2}, "budget": {"evaluations": 24}})
    assert Problem.from_dict(problem.to_dict()) == problem
    search, space = Optimizer(problem), problem.trial_space
    trials = drive(search, simulate, batch=4)
    assert len(trials) == 24
    for trial in trials:
        is_shared, seed = trial.task in problem.shared_tasks, problem.tasks[trial.task].seed
        assert list(trial.params) == [*(problem.space if is_shared else space).names, *filter(None, [seed])]
        assert repr(space.coerce(trial.params, whole=not is_shared)) == repr(trial.params)
        assert problem.space.contains(trial.params)
        assert (trial.case is not None) == (bool(config["cases"]) and not is_shared)
    front = search.front()
    assert not front.duplicated(list(problem.space.names)).any()
    assert np.isfinite(front[["f", "h"]].to_numpy(float)).all()
    predicted = search.predict(search.evaluations().head(3))
    assert np.isfinite(predicted[problem.predicted_columns].to_numpy(float)).all()
    assert pickle.loads(pickle.dumps(search)).evaluations().equals(search.evaluations())
