import numpy as np
import pytest
from scipy import optimize

from pesmoc_dist import Problem
from pesmoc_dist.search.maximise import climb

UNIT = {"low": 0, "high": 1}


def space(dim, require=(), **others):
    parameters = {f"x{i}": UNIT for i in range(dim)} | others
    config = {"parameters": parameters, "objectives": {"f": "minimize"}, "require": list(require)}
    return Problem.from_dict(config).space


def summit(score, domain, steps=30):
    points = domain.sample(8, np.random.default_rng(0))
    points = points[np.argsort(-score(points))]
    found, scores = climb(score, points, score(points), domain, starts=2, steps=steps)
    assert domain.allowed(found).all() and domain.snap(found) == pytest.approx(found)
    assert scores == pytest.approx(score(found)) and (np.diff(scores) <= 0).all()
    return found[0], scores[0]


def test_it_reaches_the_top_of_a_tilted_ridge_that_leaves_the_cube():
    def shortfall(seed):
        rng = np.random.default_rng(seed)
        mixing, centre = 3 * rng.standard_normal((15, 15)), rng.uniform(-0.2, 1.2, 15)
        best = optimize.lsq_linear(mixing, mixing @ centre, bounds=(0, 1))
        _, height = summit(lambda x: -0.5 * (((x - centre) @ mixing.T) ** 2).sum(1), space(15), steps=60)
        return abs(height + best.cost)

    assert np.mean([shortfall(seed) for seed in range(10)]) < 0.05


def test_it_climbs_along_an_equality_and_leaves_discrete_inputs_alone():
    domain = space(4, ["x0 + x1 + x2 + x3 == 1"], n={"low": 1, "high": 5, "type": "int"})
    top, _ = summit(lambda x: -100 * ((x[:, :4] - [0.2, 0.3, 0.4, 0.5]) ** 2).sum(1), domain)
    assert top[:4] == pytest.approx([0.1, 0.2, 0.3, 0.4], abs=0.01)


def test_it_stops_at_a_requirement():
    top, _ = summit(lambda x: 10 * x.sum(1), space(3, ["x0**2 + x1**2 + x2**2 <= 1"]))
    assert 0.95 < top @ top <= 1


def test_a_score_that_rules_everything_out_is_returned_as_it_is():
    points, scores = np.full((2, 3), 0.5), np.full(2, -np.inf)
    assert climb(None, points, scores, space(3), starts=2, steps=5)[1].tolist() == scores.tolist()
