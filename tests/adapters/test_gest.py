import math
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from gest_api.vocs import VOCS, ContinuousVariable

from pesmoc_dist.adapters.gest import PesmocGenerator
from tests.test_docs import blocks

BASE = {"variables": {"x": [0, 1]}, "objectives": {"f": "MINIMIZE"}}


def generator(settings=None, **changes):
    return PesmocGenerator(VOCS(**BASE | changes), **{"method": {"samples": 2}} | (settings or {}))


@pytest.mark.slow
def test_the_real_libensemble_runs_the_documented_example(workplace):
    (example,) = [block for block in blocks("docs/how-to/adapters.md", "python") if "libensemble" in block]
    (workplace / "example.py").write_text(example + "    generator.optimizer.front().to_csv('front.csv')\n")
    subprocess.run([sys.executable, "example.py"], check=True, timeout=900)
    front = pd.read_csv("front.csv")
    assert len(front) >= 8 and (front["stress"] <= 160).all()


def test_a_vocs_becomes_the_same_problem():
    variables = {"x": [0, 1], "n": {2, 4, 6}, "kind": {"b", "a"}, "one": {7}}
    made = generator(
        variables=variables | {"k": ContinuousVariable(domain=[1, 9], dtype=int)},
        objectives={"f": "MAXIMIZE"},
        constraints={"f": ["LESS_THAN", 5], "c": ["BOUNDS", 1, 2], "d": ["GREATER_THAN", 0]},
        constants={"alpha": 0.5},
    )
    config = made.optimizer.problem.to_dict()
    assert config["objectives"] == {"f": {"goal": "maximize"}}
    assert config["constraints"] == {"f": {"max": 5}, "c": {"min": 1, "max": 2}, "d": {"min": 0}}
    points = made.suggest(8)
    assert {p["n"] for p in points} == {2, 4, 6} and {p["kind"] for p in points} == {"a", "b"}
    assert all((p["alpha"], p["one"], type(p["k"])) == (0.5, 7, int) for p in points)


@pytest.mark.parametrize(
    "changes", [{"objectives": {"f": "EXPLORE"}}, {"objectives": {}}, {"variables": {"x": "CONTEXTUAL"}}]
)
def test_what_cannot_be_optimised_is_refused(changes):
    with pytest.raises(ValueError, match="objectives|variables"):
        generator(**changes)


def test_results_are_matched_by_id_or_by_value_and_others_are_data():
    made = generator()
    first, second, third = made.suggest(3)
    with pytest.raises(ValueError, match="_id: 99 was never suggested"):
        made.ingest([first | {"f": 1.0}, {"x": 0.5, "f": 1.0, "_id": 99}])
    assert list(made.optimizer.evaluations().status) == ["running"] * 3
    made.ingest(
        [third | {"f": math.nan, "_id": np.int64(2)}, {"x": second["x"], "f": 2.0}, {"x": 0.5, "f": 3.0}]
    )
    assert list(made.optimizer.evaluations().status) == ["running", "done", "failed", "done"]


def test_a_request_is_met_in_full_or_loses_nothing():
    made = generator({"parallel": 2}, variables={"x": {1, 2, 3}})
    with pytest.raises(ValueError, match="only 3 of 4"):
        made.suggest(4)
    assert sorted(point["x"] for point in made.suggest() + made.suggest()) == [1, 2, 3]
