"""Problems that come with a formula or a coarse model, each also as the plain black box."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import moocore
import numpy as np
import yaml

from benchmarks import cases
from benchmarks.fronts import front_of
from benchmarks.gap import Array, TrueFront, read_fronts
from benchmarks.runs import describe
from benchmarks.store import DATA, HERE, Store
from pesmoc_dist import Optimizer, Problem
from pesmoc_dist.examples import analytic

Config = dict[str, Any]
Simulation = Callable[[Mapping[str, Any]], dict[str, float]]

FRONTS = DATA / "knowledge_fronts.jsonl"
FINE_COST = 20  # a coarse trial costs 1
BIAS_SD, BIAS_SMOOTHNESS = 0.3, 3.0  # beside a function of sd 1, and as a multiple of its length scale
STOCK = {"bar_height": 1.0, "bar_width": 0.5}  # inches between the sizes that are sold


@dataclass(frozen=True)
class KnowledgeCase:
    plain: Config
    simulate: Simulation  # gives the plain outputs, and the parts of any formula
    front: Callable[[], TrueFront]
    budget: int = 25  # in fine evaluations
    batch: int = 1
    formulas: Config = field(default_factory=dict)  # the keys that differ when formulas are used
    coarse: Simulation | None = None

    def config(self, seed: int, *, informed: bool) -> Config:
        config: Config = self.plain | {"seed": seed, "start": []}
        config["tasks"], config["budget"] = {"fine": {"cost": FINE_COST}}, {"cost": self.budget * FINE_COST}
        if informed and self.coarse:
            config["tasks"]["coarse"] = {"approximates": "fine", "cost": 1}
        if informed and self.formulas:
            config["formulas"] = self.formulas["formulas"]
            config["tasks"]["fine"]["outputs"] = self.formulas["outputs"]
        return config


def _shipped(name: str) -> Config:
    """The space, objectives and limits of a config in configs/, without its formulas."""
    config = yaml.safe_load((HERE.parent / "configs" / f"{name}.yaml").read_text())
    return {key: config[key] for key in ("parameters", "require", "objectives", "constraints")}


def _stored(key: str) -> Callable[[], TrueFront]:
    return lambda: read_fronts(FRONTS)[key]


def on_cube(
    case: cases.Case, coarse: Callable[[Array], Array], budget: int = 25, batch: int = 1
) -> KnowledgeCase:
    def run(truth: Callable[[Array], Array], params: Mapping[str, Any]) -> dict[str, float]:
        values = truth(np.array([[params[name] for name in case.parameters]]))[0]
        return dict(zip(case.outputs, values.tolist(), strict=True))

    front = partial(front_of, case)
    return KnowledgeCase(
        describe(case, None), partial(run, case.truth), front, budget, batch, coarse=partial(run, coarse)
    )


def biased_prior(seed: int) -> KnowledgeCase:
    case, bias = cases.load("prior", seed), cases.prior_draw(1000 + seed)
    # Over the small part of its range that the cube covers, the stretched draw varies about half as much.
    return on_cube(case, lambda x: case.truth(x) + 2 * BIAS_SD * bias(x / BIAS_SMOOTHNESS))


def unrelated_prior(seed: int) -> KnowledgeCase:
    return on_cube(cases.load("prior", seed), cases.prior_draw(1000 + seed))


def unrelated_beam(seed: int) -> KnowledgeCase:
    first, second = cases.prior_draw(1000 + seed), cases.prior_draw(2000 + seed)
    return on_cube(
        cases.load("welded_beam", seed), lambda x: np.hstack([first(x[:, :3]), second(x[:, 1:])[:, :2]])
    )


def aerofoil(seed: int) -> KnowledgeCase:
    from benchmarks import field

    coarse = partial(field.aerofoil, model_size="small")
    return on_cube(cases.load("aerofoil", seed), coarse, budget=40, batch=4)


def two_meshes(seed: int) -> KnowledgeCase:
    from pesmoc_dist.examples import bracket

    return KnowledgeCase(
        _shipped("bracket"), bracket.simulate, _stored("bracket"), coarse=bracket.simulate_coarsely
    )


def bracket_formulas(seed: int) -> KnowledgeCase:
    """The mass by formula, and the stress as a ratio to the material's strength."""
    from pesmoc_dist.examples import bracket

    def by_material(key: str) -> str:
        steel, aluminium, titanium = (getattr(each, key) for each in bracket.MATERIALS.values())
        return f"({steel} if material == 'steel' else {aluminium} if material == 'aluminium' else {titanium})"

    area = "150 * (wall_height + tip_height) * (1 - 0.7832 * hole_size ** 2)"
    formulas = {
        "mass": f"{by_material('density')} * thickness * {area}",
        "stress_ratio": f"stress / {by_material('strength')}",
    }
    changes = {"formulas": formulas, "outputs": ["deflection", "stress"]}
    return KnowledgeCase(_shipped("bracket"), bracket.simulate, _stored("bracket"), formulas=changes)


def _beam_from_stock(params: Mapping[str, Any]) -> dict[str, float]:
    bought = {name: math.ceil(params[name] / step) * step for name, step in STOCK.items()}
    return analytic.welded_beam(params) | {"cost": analytic.welded_beam({**params, **bought})["cost"]}


def stepped_price(seed: int) -> KnowledgeCase:
    """The welded beam, cut from the next larger bar that is sold."""
    bar = " * ".join(f"ceil({name} / {step}) * {step}" for name, step in STOCK.items())
    formulas = {"cost": f"1.10471 * weld_size ** 2 * weld_length + 0.04811 * {bar} * (14 + weld_length)"}
    changes = {"formulas": formulas, "outputs": ["deflection", "shear", "bending", "buckling_load"]}
    return KnowledgeCase(
        _shipped("welded_beam"), _beam_from_stock, _stored("stepped_price"), formulas=changes
    )


def _truss(params: Mapping[str, Any]) -> dict[str, float]:
    left, right, drop = max(params["left"], 1e-8), max(params["right"], 1e-8), params["drop"]
    lengths = math.hypot(4, drop), math.hypot(1, drop)
    stresses = {"in_left": 20 * lengths[0] / (drop * left), "in_right": 80 * lengths[1] / (drop * right)}
    return stresses | {"volume": left * lengths[0] + right * lengths[1], "stress": max(stresses.values())}


def worst_case(seed: int) -> KnowledgeCase:
    """The two-bar truss, whose stress is the worse of its bars'."""
    area = {"low": 1e-5, "high": 0.01}
    plain = {
        "parameters": {"left": area, "right": area, "drop": {"low": 1, "high": 3}},
        "objectives": {"volume": "minimize", "stress": "minimize"},
        "constraints": {"stress": {"max": 1e5}},
    }
    formulas = {
        "volume": "left * sqrt(16 + drop ** 2) + right * sqrt(1 + drop ** 2)",
        "stress": "max(in_left, in_right)",
    }
    front = partial(front_of, cases.load("truss2d", seed))
    return KnowledgeCase(
        plain, _truss, front, formulas={"formulas": formulas, "outputs": ["in_left", "in_right"]}
    )


CASES = {
    case.__name__: case
    for case in (
        *(two_meshes, aerofoil, biased_prior, unrelated_prior, unrelated_beam),
        *(stepped_price, worst_case, bracket_formulas),
    )
}


def _stock_front() -> Array:
    """The best bar is always a whole size, so those are listed, each with a fine grid of welds."""
    size, length = (
        axis.ravel() for axis in np.meshgrid(np.linspace(0.125, 1, 120), np.linspace(0.5, 10, 120))
    )
    points = []
    for height in np.arange(6, 10.5, STOCK["bar_height"]):
        for width in np.arange(0.5, 5.1, STOCK["bar_width"]):
            for weld in np.argsort(1.10471 * size**2 * length + 0.04811 * height * width * length):
                design = {"weld_size": size[weld], "weld_length": length[weld]}
                y = analytic.welded_beam(design | {"bar_height": height, "bar_width": width})
                if (
                    size[weld] <= width
                    and y["shear"] <= 13600
                    and y["bending"] <= 3e4
                    and y["buckling_load"] >= 6e3
                ):
                    points.append([y["cost"], y["deflection"]])
                    break
    return np.array(points)


def _bracket_front() -> Array:
    """The best known: a long run, and its recommendation simulated. It ends at the config's reference."""
    from pesmoc_dist.examples import bracket

    config = _shipped("bracket") | {"noise": "none", "budget": {"evaluations": 240}, "strategy": "ehvi"}
    optimizer, results = Optimizer(Problem.from_dict(config)), []
    while trials := optimizer.ask(4):
        for trial in trials:
            results.append(bracket.simulate(trial.params))
            optimizer.tell(trial, results[-1])
    results += map(bracket.simulate, optimizer.recommend(150)[list(config["parameters"])].to_dict("records"))
    values = np.array([[y["mass"], y["deflection"]] for y in results if y["stress_ratio"] <= 0.4])
    return values[(values < [1.5, 3]).all(1)]


def make_fronts() -> None:
    store = Store(FRONTS, "key")
    for key, make in {"stepped_price": _stock_front, "bracket": _bracket_front}.items():
        if store.missing([{"key": key}]):
            store.add(vars(TrueFront.of(key, moocore.filter_dominated(make()), tolerance=0.01)))
