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
    saving = "    generator.optimizer.front().to_csv('front.csv')\n"
    (workplace / "example.py").write_text(example("libensemble") + saving)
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


def test_an_id_that_is_empty_or_left_from_another_generator_does_not_mislead():
    made = generator()
    (point,) = made.suggest(1)
    other = (point["x"] + 0.5) % 1
    made.ingest([{"x": other, "f": 1.0, "_id": id} for id in (None, math.nan, point["_id"])])
    assert list(made.optimizer.evaluations().status) == ["running", "done", "done", "done"]


def example(tool):
    (block,) = [block for block in blocks("docs/how-to/adapters.md", "python") if f"from {tool}" in block]
    return block


@pytest.mark.slow
def test_the_real_optimas_runs_attaches_and_resumes(workplace):
    more = """
    exploration.attach_trials({"width": [20.0], "height": [70.0]})
    exploration.max_evals += 1
    exploration.run()
    resumed = PesmocGenerator(vocs)
    Exploration(ExternalGenerator(ext_gen=resumed, vocs=vocs), FunctionEvaluator(beam), resume=True)
    for name, each in (("first", generator), ("resumed", resumed)):
        each.optimizer.evaluations().to_csv(name + ".csv")
"""
    (workplace / "example.py").write_text(example("optimas").replace("max_evals=20", "max_evals=4") + more)
    subprocess.run([sys.executable, "example.py"], check=True, timeout=900)
    for table in map(pd.read_csv, ("first.csv", "resumed.csv")):
        done = table.query("status == 'done'")
        assert len(done) == 5 and done.stress.notna().all() and 20.0 in set(done.width)


def test_a_limit_that_optimas_keeps_back_is_named():
    from optimas.core import TrialStatus

    made = generator(constraints={"c": ["LESS_THAN", 5]})
    made.ingest([{"x": 0.5, "_id": None, "_status": TrialStatus.FAILED}])
    with pytest.raises(ValueError, match="constraints.c: .* observables"):
        made.ingest([made.suggest(1)[0] | {"f": 1.0, "_status": TrialStatus.COMPLETED}])
    assert list(made.optimizer.evaluations().status) == ["failed", "running"]


@pytest.mark.slow
def test_the_real_xopt_runs_and_goes_on_from_its_data():
    pytest.importorskip("xopt", reason="Xopt needs torch, so it is not among the test tools")
    exec(example("xopt"), names := {})
    first, vocs = names["xopt"], names["vocs"]
    second = names["Xopt"](generator=PesmocGenerator(vocs), evaluator=first.evaluator, data=first.data)
    assert len(second.generator.optimizer.front()) == len(first.generator.optimizer.front()) >= 5
    second.remove_data([0, 1])
    second.step()
    assert len(second.generator.optimizer.evaluations()) == len(second.data) == 19


def test_a_result_is_known_by_its_id_however_the_tool_hands_its_variables_back():
    made = generator(variables={"x": {0.1, 0.7}})
    first, second = made.suggest(2)
    made.ingest([first | {"x": np.float32(first["x"]), "f": 1.0}, second | {"x": math.nan, "f": math.nan}])
    assert list(made.optimizer.evaluations().status) == ["done", "failed"]


@pytest.mark.parametrize(
    "settings", [{"cases": ["hot", "cold"]}, {"uncertain": {"u": {"low": 0, "high": 1}}}]
)
def test_inputs_beside_the_design_are_refused(settings):
    with pytest.raises(ValueError, match=f"{next(iter(settings))}: a VOCS has no place"):
        generator(settings)


def test_a_standard_error_is_passed_on():
    made = generator()
    made.ingest([made.suggest(1)[0] | {"f": 1.0, "f_sd": 0.5}, {"x": 0.5, "f": 1.0, "f_sd": 2.0}])
    assert made.optimizer.evaluations()["f_sd"].tolist() == [0.5, 2.0]
