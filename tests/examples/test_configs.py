from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pymoo.problems import get_problem

from pesmoc_dist.examples.starter import write_starter
from pesmoc_dist.problem import Problem, ProblemError
from pesmoc_dist.problem.functions import load_function

CONFIGS = Path(__file__).parents[2] / "configs"
SHIPPED = ["toy", "bnh", "tnk", "welded_beam", "amplifier", "bracket", "bracket_two_meshes"]
SHIPPED += ["amplifier_corners", "cantilever_tolerances", "stock"]


def sweep(problem, n):
    """Designs, their objectives, and whether each is feasible."""
    (task,) = problem.tasks.values()
    function = load_function(task.function, problem.base)
    designs = [problem.space.decode(x) for x in problem.space.sample(n, np.random.default_rng(0))]
    results = [function(design) | problem.inputs(design) for design in designs]
    return (
        np.array([list(design.values()) for design in designs]),
        np.array([[result[output.name] for output in problem.objectives] for result in results]),
        np.array([all(o.low <= o.sign * r[o.name] <= o.high for o in problem.outputs) for r in results]),
    )


@pytest.mark.parametrize("name", SHIPPED)
def test_a_shipped_config_is_ready_to_run(name):
    problem = Problem.from_file(CONFIGS / f"{name}.yaml")
    problem.check_runnable()
    assert len(problem.objectives) == 2


@pytest.mark.parametrize("name", ["bnh", "tnk", "welded_beam"])
def test_a_test_problem_equals_pymoos(name):
    designs, objectives, feasible = sweep(Problem.from_file(CONFIGS / f"{name}.yaml"), 512)
    expected, violations = get_problem(name).evaluate(designs, return_values_of=["F", "G"])
    np.testing.assert_allclose(objectives, expected)
    np.testing.assert_array_equal(feasible, (violations <= 0).all(axis=1))
    assert 0 < feasible.mean() < 1


@pytest.mark.parametrize("name", ["bracket", "bracket_two_meshes"])
def test_the_brackets_mass_formula_equals_the_mass_of_its_mesh(name):
    simulate = pytest.importorskip("pesmoc_dist.examples.bracket", exc_type=ImportError).simulate
    problem = Problem.from_file(CONFIGS / f"{name}.yaml")
    for design in map(problem.space.decode, problem.space.sample(6, np.random.default_rng(0))):
        assert problem.inputs(design)["mass"] == pytest.approx(simulate(design)["mass"], rel=0.005)


def test_the_toy_problem_is_feasible_in_one_quadrant():
    designs, objectives, feasible = sweep(Problem.from_file(CONFIGS / "toy.yaml"), 64)
    np.testing.assert_array_equal(feasible, (designs >= 0).all(axis=1))
    np.testing.assert_array_equal(objectives, np.outer(designs.prod(axis=1), [1, -1]))


def test_the_shops_year_follows_its_seed_and_agrees_with_stock_theory():
    problem = Problem.from_file(CONFIGS / "stock.yaml")
    task = problem.tasks["year"]
    simulate = load_function(task.function, problem.base)

    def years(reorder_point):
        design = {"reorder_point": reorder_point, "order_size": 200}
        return pd.DataFrame([simulate(design | {task.seed: seed}) for seed in range(40)])

    ample, scarce = years(200), years(0)
    assert ample.equals(years(200)) and ample.stock.std() > 1 and not ample.lost_sales.any()
    # The demand is 10 a day, and a delivery takes 7.5 days.
    assert ample.stock.mean() == pytest.approx(200 - 75 + 200 / 2, rel=0.03)
    assert ample.orders.mean() == pytest.approx(3650 / 200, rel=0.03)
    assert scarce.lost_sales.mean() == pytest.approx(100 * 75 / (75 + 200), rel=0.1)


def test_the_starter_is_ready_to_run_and_its_constraint_matters(tmp_path):
    problem = Problem.from_file(write_starter(tmp_path / "new" / "folder")[0])
    problem.check_runnable()
    assert 0.2 < sweep(problem, 64)[2].mean() < 0.9


def test_starters_in_different_folders_do_not_share_a_run(tmp_path):
    configs = [write_starter(tmp_path / folder)[0] for folder in ["sink", "1e3", 'Träger: "b" #2']]
    folders = [Problem.from_file(config).default_out.name for config in configs]
    assert folders == ["sink", "1e3", "Träger_b_2"]


def test_the_starter_overwrites_nothing(tmp_path):
    (tmp_path / "simulation.py").write_text("mine")
    with pytest.raises(ProblemError, match="simulation.py exists already"):
        write_starter(tmp_path)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"simulation.py": "mine"}
