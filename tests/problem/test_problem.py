import copy
import json
import math
import re
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pesmoc_dist.problem import Output, Problem, ProblemError, limits
from pesmoc_dist.problem.records import EXACT, Noise
from tests.problem.strategies import make_problem, problems

UNIT = {"low": 0, "high": 1}
FULL = {
    "name": "amplifier",
    "parameters": {
        "width": {"low": 1, "high": 100, "log": True},
        "fingers": {"low": 1, "high": 16, "type": "int"},
        "bias": {"low": 0.2, "high": 0.8, "step": 0.05},
        "device": {"choices": ["lvt", "svt", "hvt"]},
    },
    "require": ["width * fingers <= 400"],
    "objectives": {"power": "minimize", "gain": {"goal": "maximize", "reference": 20}},
    "constraints": {"margin": {"min": 60, "max": 90}, "gain": {"min": 10}},
    "tasks": {
        "dc": {"function": "sim.py:operating_point", "outputs": ["power"], "cost": 1},
        "ac": {
            "command": ["ngspice", "-b", "ac.cir"],
            "templates": ["ac.cir"],
            "files": ["models.lib"],
            "outputs": ["gain", "margin"],
            "cost": 20,
            "timeout": "10m",
            "resources": {"cpus": 4, "memory": "2GiB", "licence": 1},
        },
    },
    "start": [{"width": 10, "fingers": 4, "bias": 0.5, "device": "svt"}],
    "budget": {"evaluations": 100, "cost": 500, "time": "8h"},
    "parallel": 4,
    "noise": {"gain": "none", "power": 0.1},
    "strategy": "ehvi",
    "seed": 3,
    "method": {"samples": 4, "pareto_points": 30, "confidence": 0.9, "actors": 2},
    "tracking": {"uri": "sqlite:///mlflow.db", "experiment": "amplifiers"},
}


def changed(key, value):
    config = section = copy.deepcopy(FULL)
    *parents, last = key.split(".")
    for parent in parents:
        section = section[parent]
    section[last] = value
    return config


def keys(section, prefix=""):
    for key, value in section.items():
        yield prefix + key
        if isinstance(value, dict):
            yield from keys(value, f"{prefix}{key}.")


def test_a_full_config_is_converted_to_internal_terms():
    problem = Problem.from_dict(FULL)
    assert problem.outputs == (
        Output("power", 1.0, True, noise=Noise(0.1)),
        Output("gain", -1.0, True, -math.inf, -10.0, reference=-20.0, noise=EXACT),
        Output("margin", 1.0, False, 60.0, 90.0),
    )
    assert (problem.tasks["ac"].timeout, problem.budget.time) == (600, 8 * 3600)
    assert problem.tasks["ac"].resources == {"cpus": 4, "memory": 2**31, "licence": 1}
    assert Problem.from_dict(json.loads(json.dumps(problem.to_dict()))) == problem


@settings(derandomize=True, max_examples=50, deadline=None)
@given(problems)
def test_any_space_survives_json(problem):
    assert Problem.from_dict(json.loads(json.dumps(problem.to_dict()))) == problem


def test_defaults():
    problem = make_problem({"x": UNIT}, constraints={"c": {"max": 0}})
    assert (problem.name, problem.strategy, problem.seed, problem.parallel) == ("problem", "auto", 0, 1)
    assert [task.outputs for task in problem.tasks.values()] == [("f", "c")]
    assert [output.noise.learnt for output in problem.outputs] == [True, True]


@pytest.mark.parametrize(
    ("written", "seconds"), [(90, 90), ("1e3", 1000), ("250ms", 0.25), ("1h 30m", 5400), ("1:30:00", 5400)]
)
def test_durations(written, seconds):
    assert Problem.from_dict(changed("budget.time", written)).budget.time == seconds


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("objectivs", {}, "'objectivs' is not known. Did you mean 'objectives'?"),
        ("objectives", None, "'objectives' is missing"),
        ("parameters", {}, "parameters: {} does not fit"),
        ("parameters.width", [1, 2], "parameters.width: [1, 2] does not fit. Write keys and values"),
        ("parameters.width.min", 1, "parameters.width: the key 'min' is not known. Did you mean 'low'?"),
        ("parameters.width.low", 200, "parameters.width: low (200) must be below high (100). Swap them."),
        ("parameters.width.low", 100, "write {choices: [100]}"),
        ("parameters.width.low", 0, "must be above 0 on a log scale"),
        ("parameters.width.high", math.inf, "parameters.width.high: inf is out of range"),
        ("parameters.width.high", True, "True is not a number"),
        ("parameters.fingers.low", 1.5, "1.5 is not a whole number"),
        ("parameters.bias.step", 5, "step (5) is more than the range"),
        ("parameters.bias.step", 1e-30, "too fine"),
        ("parameters.device.choices", ["a", "a"], "'a' is a duplicate"),
        ("parameters.device.choices", "lvt, svt", "Write a list"),
        ("parameters.device.low", 1, "choices and low do not go together"),
        ("parameters.status", UNIT, "'status' is reserved"),
        ("parameters._x", UNIT, "'_x' is reserved"),
        ("constraints.gain_sd", {"max": 1}, "'gain_sd' is reserved"),
        ("tasks.dc.outputs", ["power", "width"], "'width' is the name of a parameter too"),
        ("constraints.margin.min", 95, "constraints.margin: min (95) must be below max (90)"),
        ("constraints.margin", {}, "constraints.margin: there is no threshold"),
        ("constraints.area", {"max": 1}, "no task gives the output 'area'"),
        ("objectives.power", "minimze", "objectives.power: 'minimze' is not known. Did you mean 'minimize'?"),
        ("tasks.dc.outputs", ["powr"], "Did you mean 'power'?"),
        ("tasks.dc.outputs", ["power", "gain"], "'gain' is already given by the task 'dc'"),
        ("tasks.dc.outputs", None, "tasks.dc: outputs is missing"),
        ("tasks.dc.cost", None, "tasks.dc: cost is missing. Give a cost to every task or to none."),
        ("tasks.dc.cost", 0, "tasks.dc.cost: 0 is not positive"),
        ("tasks.dc.function", "sim.py", "Write file.py:name"),
        ("tasks.dc.command", ["x"], "function and command do not go together"),
        ("tasks.ac.command", "sim > log", "needs a shell"),
        ("tasks.ac.command", ["sim", {"width": None}], 'Put quotes around it, as in "{width}"'),
        ("tasks.ac.timeout", "10 parsecs", "tasks.ac.timeout: '10 parsecs' is not a positive duration"),
        ("tasks.ac.resources.cpu", 1, "Did you mean 'cpus'?"),
        ("tasks.ac.resources.memory", 8, "Add a unit"),
        ("start", [{"width": 10}], "start[0]: parameter 'fingers' is missing"),
        ("start", [FULL["start"][0] | {"width": 101}], "start[0]: width = 101.0 is not within"),
        ("start", [FULL["start"][0] | {"width": 99, "fingers": 9}], "breaks the requirement"),
        ("budget", 50, "budget: 50 does not fit"),
        ("budget.evaluations", 10**9, "from 1 to 100,000"),
        ("parallel", 0, "parallel: 0 is out of range"),
        ("noise", -1, "noise: -1 is no noise level"),
        ("noise.gian", 1, "Did you mean 'gain'?"),
        ("method.confidence", 95, "between 0 and 1"),
        ("parameters", {f"x{i}": UNIT for i in range(201)}, "The limit is 200."),
        ("parameters", {f"x{i}": {"choices": range(200)} for i in range(6)}, "The limit is 1,000"),
        ("objectives", {f"f{i}": "minimize" for i in range(17)}, "The limit is 16."),
    ],
)
def test_bad_input_gets_one_short_message(key, value, message):
    with pytest.raises(ProblemError, match=re.escape(message)) as caught:
        Problem.from_dict(changed(key, value))
    assert "\n" not in str(caught.value)
    assert len(str(caught.value)) < 250


_leaves = st.none() | st.booleans() | st.integers() | st.just(10**400) | st.floats() | st.text(max_size=5)
_anything = st.recursive(
    _leaves, lambda inner: st.lists(inner) | st.dictionaries(_leaves, inner), max_leaves=4
)


@settings(derandomize=True, max_examples=400, deadline=None)
@given(st.sampled_from(list(keys(FULL))), _anything)
def test_any_value_under_any_key_is_refused_or_kept(key, value):
    try:
        problem = Problem.from_dict(changed(key, value))
    except ProblemError:
        return
    assert Problem.from_dict(json.loads(json.dumps(problem.to_dict(), allow_nan=False))) == problem


def test_a_problem_at_the_limits_is_accepted():
    problem = make_problem(
        {f"x{i}": UNIT for i in range(limits.PARAMETERS)},
        objectives={f"f{i}": "minimize" for i in range(limits.OBJECTIVES)},
        constraints={f"c{i}": {"min": 0} for i in range(limits.CONSTRAINTS)},
        budget={"evaluations": limits.EVALUATIONS},
    )
    assert (problem.space.dim, len(problem.outputs)) == (200, 116)


def test_override_validates_and_keeps_the_rest():
    problem = Problem.from_dict(FULL).override(evaluations=7, seed=0)
    assert (problem.budget.evaluations, problem.budget.cost, problem.seed, problem.parallel) == (7, 500, 0, 4)
    with pytest.raises(ProblemError, match="parallel: -1"):
        problem.override(parallel=-1)


@pytest.mark.parametrize("name", ["..", "../up", "/root", "<b>a</b>", "é" * 200])
def test_any_name_stays_one_folder_under_runs(name):
    out = Problem.from_dict(changed("name", name)).default_out
    assert out.resolve().parent == Path("runs").resolve()
    assert len(out.name.encode()) < 255


def test_check_runnable_names_each_thing_that_is_missing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ["sim.py", "ac.cir", "models.lib"]:
        with pytest.raises(ProblemError, match=f"there is no file '{name}'"):
            Problem.from_dict(FULL).check_runnable()
        Path(name).write_text("def operating_point(params): ...")
    Problem.from_dict(FULL).check_runnable()
    for key, value, message in [
        ("budget", None, "budget: a run needs one"),
        ("budget.cost", 0.5, "pays for no task"),
        ("tasks.dc.function", None, "tasks.dc: there is no function or command"),
    ]:
        with pytest.raises(ProblemError, match=message):
            Problem.from_dict(changed(key, value)).check_runnable()


@pytest.mark.parametrize(
    ("module", "heavy"), [("problem", ["scipy", "pandas"]), ("functions", ["numpy", "pydantic", "yaml"])]
)
def test_imports_stay_light(module, heavy):
    code = f"import sys, pesmoc_dist.problem.{module}; print(*sys.modules)"
    assert not set(heavy) & set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
