import copy
import io
import pickle
import shutil
import threading
from dataclasses import replace

import numpy as np
import pytest

from pesmoc_dist.problem import Problem, ProblemError, Task
from pesmoc_dist.problem.space import walkers
from tests.problem.config.test_tasks import SIMULATORS
from tests.problem.strategies import make_problem
from tests.problem.test_problem import FULL, UNIT

PARTS = "name,area,grade\nA heading\nA80,7.6,S235\nA100,,S235\nB100,21.2,S355\n"
PRICE = "def price(p):\n    return 1 / p['ribs'] + p['resin']\n"
PANEL = {
    "parameters": {
        "section": {"catalogue": "parts.csv", "was": "A80"},
        "ribs": {"low": 0, "high": 3, "type": "int"},
        "height": {"low": 1, "high": 5, "when": "ribs > 1"},
        "resin": UNIT,
        "fibre": UNIT,
    },
    "require": ["resin + fibre == 1"],
    "formulas": {"mass": "section.area + ribs * height", "price": {"function": "panel_price.py:price"}},
    "objectives": {"mass": "min", "price": "min", "sag": "min"},
    "tasks": {"bend": {"function": repr}},
}


@pytest.fixture
def panel(tmp_path):
    """A problem with a thin region, whose files are gone."""
    (folder := tmp_path / "project").mkdir()
    (folder / "parts.csv").write_text(PARTS)
    (folder / "panel_price.py").write_text(PRICE)
    problem = Problem.from_dict(PANEL, base=folder)
    shutil.rmtree(folder)
    return problem


def reloaded(problem):
    return pickle.loads(pickle.dumps(problem))


def sample(problem):
    return problem.space.sample(20, np.random.default_rng(0))


@pytest.mark.parametrize("twin_of", [reloaded, copy.copy, copy.deepcopy])
def test_a_twin_is_the_same_problem_without_its_files(panel, twin_of):
    twin = twin_of(panel)
    assert twin == panel and twin is not panel
    assert twin.to_dict() == panel.to_dict()
    assert twin.tasks["bend"].function is repr
    np.testing.assert_array_equal(sample(twin), sample(panel))
    design = panel.space.decode(sample(panel)[0])
    assert twin.inputs(design) == panel.inputs(design)


def test_a_pickle_names_no_class_of_ours_but_the_problem(panel):
    named = set()

    class Watcher(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(f"{module}.{name}")
            return super().find_class(module, name)

    Watcher(io.BytesIO(pickle.dumps([panel, Problem.from_dict(FULL)]))).load()
    others = {name for name in named if not name.startswith(("numpy.", "builtins."))}
    assert others == {"pesmoc_dist.problem.problem.Problem"}


def test_loading_repeats_no_warning_and_no_search(panel, caplog, monkeypatch):
    assert len(caplog.get_records("setup")) == 3  # the heading, the empty cell, and the price without ribs
    points = sample(panel)
    monkeypatch.delattr(walkers, "descend")
    monkeypatch.delattr(walkers, "populate")
    np.testing.assert_array_equal(sample(reloaded(panel)), points)
    assert not caplog.records


def test_every_key_survives_and_so_does_a_name_that_only_a_file_can_give(tmp_path):
    (tmp_path / "spaced .yaml").write_text(SIMULATORS)
    for problem in (Problem.from_dict(FULL), Problem.from_file(tmp_path / "spaced .yaml")):
        assert reloaded(problem) == problem


def test_outputs_keep_their_order_also_with_other_tasks():
    tasks = {"rough": {"approximates": "second"}, "first": {"outputs": "p"}, "second": {"outputs": "q"}}
    problem = make_problem({"x": UNIT}, formulas={"f": "p + q"}, tasks=tasks)
    assert reloaded(problem).output_names == problem.output_names == ("f", "p", "q")
    joined = replace(problem, tasks={"both": Task("both", ("q", "p"))})
    assert reloaded(joined) == joined


def test_an_expression_is_not_taken_for_a_function():
    problem = make_problem(
        {"x": {"choices": ["a.py:f", "b"]}}, formulas={"g": {"expression": "x == 'a.py:f'"}}
    )
    assert reloaded(problem) == problem


def test_a_function_that_cannot_be_pickled_is_named_and_can_still_be_shared():
    lock = threading.Lock()
    problem = make_problem({"x": UNIT}, formulas={"busy": lambda _: lock.locked()})
    assert copy.copy(problem).formulas is problem.formulas
    with pytest.raises(ProblemError, match="formulas.busy: the function cannot be sent"):
        pickle.dumps(problem)


def test_a_later_format_is_refused():
    state = make_problem({"x": UNIT}).__getstate__()
    with pytest.raises(ProblemError, match="Upgrade pesmoc-dist"):
        Problem.__new__(Problem).__setstate__(state | {"format": state["format"] + 1})


def test_the_long_form_reads_back_as_the_same_problem():
    tasks = {"rough": {"approximates": "second"}, "first": {"outputs": "p"}, "second": {"outputs": "q"}}
    formulas = {"f": "p + q", "g": {"formula": "x == 'a.py:f'"}}
    problem = make_problem({"x": {"choices": ["a.py:f", "b"]}}, formulas=formulas, tasks=tasks)
    assert Problem.from_dict(problem.to_dict()) == problem
