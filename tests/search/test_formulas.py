"""Searches whose objectives and constraints are formulas or parameters."""

import numpy as np
import pandas as pd
import pytest

from tests.search.driving import UNIT, bowls, drive, optimizer
from tests.seeds import usually

PRICED = {
    "formulas": {"price": "ceil(4 * x) + y", "spare": "x + y"},
    "objectives": {"price": "minimize", "g": "minimize"},
    "constraints": {"c": {"min": 0}, "spare": {"max": 1.1}},
}
RATIO = {
    "formulas": {"ratio": "(1 + f) / (1 + c)"},
    "objectives": {"ratio": "minimize", "g": "minimize"},
    "tasks": {name: {"outputs": [name], "cost": 1} for name in "fgc"},
}


def test_a_formula_of_parameters_is_exact_and_its_limit_is_never_broken():
    search = optimizer(**PRICED, budget={"evaluations": 20})
    trials = drive(search, bowls)
    assert all(trial.outputs == ("g", "c") and sum(trial.params.values()) <= 1.1 + 1e-9 for trial in trials)
    for table in (search.front(), search.recommend()):
        assert np.array_equal(table["price"], np.ceil(4 * table["x"]) + table["y"])
    assert not search.recommend()["price_sd"].any()
    # The best design of each price step lies right at its edge.
    assert all(
        np.any((edge - 0.02 < search.front()["x"]) & (search.front()["x"] <= edge)) for edge in (0.25, 0.5)
    )
    assert search.predict(pd.DataFrame({"x": [0.9], "y": [0.9]}))["p_feasible"][0] == 0


def test_a_parameter_can_be_an_objective():
    def finds_the_best_of_each(seed):
        search = optimizer(
            parameters={"x": UNIT, "y": UNIT, "ribs": {"low": 0, "high": 3, "type": "int"}},
            objectives={"ribs": "minimize", "f": "minimize"},
            budget={"evaluations": 24},
            seed=seed,
        )
        drive(search, lambda params: bowls(params) | {"f": bowls(params)["f"] + 0.3 / (1 + params["ribs"])})
        tables = search.front(), search.recommend()
        assert all(table.columns.is_unique for table in tables)
        best = pytest.approx({ribs: 0.09 + 0.3 / (1 + ribs) for ribs in range(4)}, abs=0.04)
        return all(len(t) == 4 and dict(zip(t["ribs"], t["f"], strict=True)) == best for t in tables)

    assert usually(finds_the_best_of_each)


@pytest.mark.parametrize(("noise", "batch"), [("none", 1), ("learn", 3)])
def test_a_formula_joins_the_outputs_of_several_tasks(noise, batch):
    search = optimizer(**RATIO, noise=noise, budget={"cost": 48})
    drive(search, lambda params: None if params["y"] > 0.9 else bowls(params), batch=batch)
    front = search.front()
    assert len(front) >= 4 and front["ratio"].to_numpy() == pytest.approx((1 + front["f"]) / (1 + front["c"]))
    recommended = search.recommend(20)
    true = pd.DataFrame(map(bowls, recommended.to_dict("records")))
    assert recommended["ratio"].to_numpy() == pytest.approx((1 + true["f"]) / (1 + true["c"]), abs=0.05)


def test_the_part_that_decides_a_worst_case_has_the_gain():
    tasks = {name: {"outputs": [name], "cost": 1} for name in ("g", "a", "b")}
    config = {"formulas": {"worst": "max(a, b)"}, "objectives": {"worst": "minimize", "g": "minimize"}}
    search, rng = optimizer(**config, constraints={}, tasks=tasks), np.random.default_rng(0)
    for x, y in rng.random((8, 2)):
        search.add({"x": x, "y": y}, {"a": np.sin(5 * x + y), "b": np.cos(5 * y) - 9, "g": 1 - x + y})
    gains = search.acquisition(pd.DataFrame(rng.random((200, 2)), columns=["x", "y"])).abs().mean()
    assert gains["a"] > 100 * gains["b"]


def test_an_undefined_formula_is_named_once_and_its_region_is_left(caplog):
    config = {"formulas": {"root": "sqrt(c) + f"}, "objectives": {"root": "minimize", "g": "minimize"}}
    search = optimizer(
        **config, constraints={}, tasks={"t": {"outputs": list("fgc")}}, budget={"evaluations": 18}
    )
    drive(search, bowls)
    assert caplog.text.count("formulas.root is undefined at {'x'") == 1
    assert len(search.front()) >= 3 and (search.front()["y"] >= 0.3).all()
    assert search.recommend()["root"].notna().all()
