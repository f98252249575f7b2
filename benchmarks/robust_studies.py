"""Problems with load cases, scatter or random outputs, and the exact truth about their designs.

Every `simulate` takes a dict of numbers, or of arrays that broadcast.
"""

from __future__ import annotations

import heapq
import itertools
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import moocore
import numpy as np
from scipy import optimize
from scipy.special import gammainc, ndtri
from scipy.stats import qmc

from benchmarks.gap import Array

Config = dict[str, Any]
Simulate = Callable[[dict[str, Any]], dict[str, Any]]

BAD_PARTS = 160  # that the truth's draws hold at least, where a design just has its reliability
LEVELS = 200  # of the first objective, at each of which the true front is solved for
GENERATIONS, CHILDREN = 150, 100
SIGNS = {"minimize": 1.0, "maximize": -1.0}


@dataclass
class Study:
    config: Config
    simulate: Simulate
    exact: Simulate | None = None  # the expected outputs of a `simulate` that is random

    @cached_property
    def bounds(self) -> Array:
        return np.array([[each["low"], each["high"]] for each in self.config["parameters"].values()], float).T

    @cached_property
    def _shares(self) -> Array:
        inputs = len(self.config["parameters"]) + len(self.config.get("uncertain", {}))
        draws = 2 ** int(np.ceil(np.log2(BAD_PARTS / (1 - self.config["reliability"]))))
        return qmc.Sobol(inputs, rng=np.random.default_rng(12345)).random(draws).T[:, :, None]

    def _built(self, design: Array) -> dict[str, Any]:
        """The inputs, each as (parts, cases) or less."""
        specs = self.config["parameters"]
        given: dict[str, Any] = dict(zip(specs, design[:, None, None], strict=True))
        if "reliability" in self.config:
            shares = iter(self._shares)
            for name, spec in specs.items():
                uniform = isinstance(spec["scatter"], dict)
                size = float((spec["scatter"]["within"] if uniform else spec["scatter"]).rstrip("%")) / 100
                given[name] = given[name] * (
                    1 + size * (2 * next(shares) - 1 if uniform else ndtri(next(shares)))
                )
            for name, spec in self.config.get("uncertain", {}).items():
                given[name] = spec["mean"] + spec["sd"] * ndtri(next(shares))
        cases = self.config.get("cases", {})
        return given | dict(
            zip(cases, map(np.array, zip(*itertools.product(*cases.values()), strict=True)), strict=True)
        )

    def _judged(self, design: Array) -> tuple[Array, Array]:
        """The minimised objectives, and the relative margins (parts, limits and cases)."""
        found = (self.exact or self.simulate)(self._built(design))
        outputs = dict(zip(found, np.broadcast_arrays(*found.values()), strict=True))
        objectives = [
            (np.max if spec.get("over") == "worst" else np.mean)(
                SIGNS[spec["goal"]] * outputs[name], 1
            ).mean()
            for name, spec in self.config["objectives"].items()
        ]
        margins = [
            outputs[name] / limit["min"] - 1 if "min" in limit else 1 - outputs[name] / limit["max"]
            for name, limit in self.config["constraints"].items()
        ]
        return np.array(objectives), np.hstack(margins)

    def _slacks(self, margins: Array) -> Array:
        """All are 0 or more if the design holds."""
        if "reliability" not in self.config:
            return np.asarray(margins[0])
        return np.quantile(margins.min(1), [1 - self.config["reliability"]])

    def truth(self, designs: Array) -> tuple[Array, Any]:
        """The minimised objectives (n, K), and which designs hold."""
        judged = [self._judged(design) for design in designs]
        values = np.reshape([objectives for objectives, _ in judged], (-1, len(self.config["objectives"])))
        return values, np.array([(self._slacks(margins) >= 0).all() for _, margins in judged], bool)

    def true_front(self) -> Array:
        low, high = self.bounds
        if all(spec.get("type") == "int" for spec in self.config["parameters"].values()):
            designs = np.array(list(itertools.product(*map(np.arange, low, high + 1))))
        else:
            designs = self._bred(self._solved())
        values, holds = self.truth(designs)
        return np.asarray(moocore.filter_dominated(values[holds]))

    def _bred(self, designs: Array) -> Array:
        """Differential evolution among neighbours on the front, since a quantile's kinks stall the solver."""
        rng, (values, holds) = np.random.default_rng(0), self.truth(designs)
        for _ in range(GENERATIONS):
            designs, values = designs[holds], values[holds]
            kept = np.flatnonzero(moocore.is_nondominated(values))
            kept = kept[values[kept, 0].argsort()]
            parents = rng.choice(len(kept), CHILDREN, p=_crowding(values[kept]))
            one, other = (
                kept[np.clip(parents + rng.integers(-8, 9, CHILDREN), 0, len(kept) - 1)] for _ in "ab"
            )
            steps = rng.uniform(0, 1, (CHILDREN, 1)) * (designs[one] - designs[other])
            jitter = rng.normal(1, 10 ** rng.uniform(-3, -1, (CHILDREN, 1)), steps.shape)
            children = np.clip((designs[kept[parents]] + steps) * jitter, *self.bounds)
            found, hold = self.truth(children)
            designs, values = np.vstack([designs[kept], children]), np.vstack([values[kept], found])
            holds = np.append(np.ones(len(kept), bool), hold)
        return designs

    def _solved(self) -> Array:
        """The best in the second objective under each of many caps on the first, from both ends in turn."""
        low, span = self.bounds[0], np.ptp(self.bounds, axis=0)

        @cache
        def judged(*x: float) -> tuple[Array, Array]:
            objectives, margins = self._judged(low + np.array(x) * span)
            return objectives, self._slacks(margins) - 1e-6

        def solve(start: Array, k: int, cap: float = 1e9) -> Array:
            limits = {"type": "ineq", "fun": lambda x: np.append(judged(*x)[1], 1 - judged(*x)[0][0] / cap)}
            scale, box = abs(judged(*start)[0][k]), [(0, 1)] * len(low)
            found = optimize.minimize(
                lambda x: judged(*x)[0][k] / scale,
                start,
                method="SLSQP",
                bounds=box,
                constraints=limits,
                options={"maxiter": 25},
            )
            return np.asarray(found.x)

        def best_end(k: int) -> Array:
            ends = [solve(start, k) for start in np.random.default_rng(0).random((12, len(low)))]
            return min(ends, key=lambda x: (judged(*x)[1].min() < -1e-6, judged(*x)[0][k]))

        ends, found = [best_end(0), best_end(1)], list[Array]()
        caps = np.geomspace(
            judged(*ends[0])[0][0] * 1.0001,
            judged(*ends[1])[0][0],
            LEVELS // (1 + 2 * ("reliability" in self.config)),
        )
        for x, order in zip(ends, (caps, caps[::-1] * (caps[0] / caps[1]) ** 0.5), strict=True):
            found += itertools.accumulate(order, lambda last, cap: solve(last, 1, cap), initial=x)
        return np.asarray(low + np.array(found[1:]) * span)


def _crowding(values: Array) -> Array:
    """Shares of the length of a sorted front. Its ends get more, so that it can grow."""
    gaps = np.abs(np.diff(values / np.ptp(values, axis=0), axis=0)).sum(1)
    lengths = np.append(gaps, 0.2) + np.append(0.2, gaps)
    return np.asarray(lengths / lengths.sum())


def box(**ranges: tuple[float, float]) -> Config:
    return {name: {"low": low, "high": high} for name, (low, high) in ranges.items()}


def beam(scatter: Any = "3%", reliability: float = 0.99) -> Study:
    """The welded beam, built with scatter and loaded by an uncertain force."""

    def simulate(p: dict[str, Any]) -> dict[str, Any]:
        weld, length, height, width, load = (
            p[name] for name in ("weld", "length", "height", "width", "load")
        )
        throat, arm = 2**0.5 * weld * length, np.hypot(length, weld + height) / 2
        direct = load / throat
        twist = load * (14 + length / 2) * arm / (throat * (length**2 / 12 + (weld + height) ** 2 / 4))
        return {
            "cost": 1.10471 * weld**2 * length + 0.04811 * height * width * (14 + length),
            "sag": 2.1952 * load / 6000 / (width * height**3),
            "shear": np.sqrt(direct**2 + twist**2 + direct * twist * length / arm),
            "bending": 84 * load / (width * height**2),
            "buckling": 64746.022 * (1 - 0.0282346 * height) * height * width**3 / load,
        }

    space = box(weld=(0.125, 2), length=(0.5, 10), height=(2, 10), width=(0.125, 1.5))
    config = {
        "parameters": {name: spec | {"scatter": scatter} for name, spec in space.items()},
        "uncertain": {"load": {"mean": 6000, "sd": 300}},
        "reliability": reliability,
        "objectives": {"cost": {"goal": "minimize"}, "sag": {"goal": "minimize"}},
        "constraints": {"shear": {"max": 13600}, "bending": {"max": 30000}, "buckling": {"min": 1}},
        "budget": {"evaluations": 80},
    }
    return Study(config, simulate)


def amplifier() -> Study:
    """A square-law two-stage amplifier, in 27 corners of process, temperature and supply."""
    load = 5.0

    def simulate(p: dict[str, Any]) -> dict[str, Any]:
        kelvin, process, supply = (p["celsius"] + 273) / 300, p["process"], p["supply"]
        mobility, threshold = (
            200 * (1 + 0.12 * process) * kelvin**-1.5,
            0.45 - 0.06 * process - 0.3 * (kelvin - 1),
        )
        bias = (supply / 1.8) ** 0.7 * (1 + 0.1 * process) * kelvin**0.4
        first, second = p["first"] * bias, p["second"] * bias
        drives = [
            np.sqrt(i / (mobility * w / p["length"]) + (0.06 * kelvin) ** 2)
            for i, w in ((first, p["pair"]), (2 * second, p["driver"]))
        ]
        gm1, gm2, leak = first / drives[0], 2 * second / drives[1], (0.1 + 0.02 * process) / p["length"]
        gate = 0.006 * p["driver"] * p["length"] + 0.003 * p["pair"]
        unity, pole, zero = (
            gm1 / p["miller"],
            gm2 / (load + gate + load * gate / p["miller"]),
            gm2 / p["miller"],
        )
        return {
            "power": supply * (first + second),
            "bandwidth": unity / (2 * np.pi),
            "margin": 90 - np.degrees(np.arctan(unity / pole) + np.arctan(unity / zero)),
            "gain": 20 * np.log10(gm1 / (leak * first) * gm2 / (2 * leak * second)),
            "headroom": supply - threshold - 2 * drives[0] - 2 * drives[1],
        }

    config = {
        "parameters": box(
            first=(5, 100),
            second=(20, 600),
            pair=(2, 80),
            driver=(10, 300),
            length=(0.2, 1.5),
            miller=(0.5, 6),
        ),
        "cases": {"process": [-1, 0, 1], "celsius": [-40, 27, 125], "supply": [1.62, 1.8, 1.98]},
        "objectives": {
            "power": {"goal": "minimize", "over": "worst"},
            "bandwidth": {"goal": "maximize", "over": "worst"},
        },
        "constraints": {"margin": {"min": 60}, "gain": {"min": 66}, "headroom": {"min": 0.6}},
        "budget": {"evaluations": 270},
    }
    return Study(config, simulate)


def mast() -> Study:
    """A joint held by five rods, in wind from twelve directions. Which is worst depends on the design."""
    angles = (10, 75, 130, 200, 280)
    along = np.array([np.cos(np.radians(angles)), np.sin(np.radians(angles))])
    lengths = np.array([1.0, 1.4, 1.1, 1.6, 1.2])

    def simulate(p: dict[str, Any]) -> dict[str, Any]:
        areas, wind = np.stack([p[f"rod{i}"] for i in range(5)], -1), np.radians(p["wind"])
        force = 2e4 * (1 + 0.4 * np.cos(wind - 1))
        fx, fy = force * np.cos(wind), force * np.sin(wind) - 5e3
        xx, xy, yy = (200 * areas / lengths @ (along[i] * along[j]) for i, j in ((0, 0), (0, 1), (1, 1)))
        ux, uy = (yy * fx - xy * fy) / (xx * yy - xy**2), (xx * fy - xy * fx) / (xx * yy - xy**2)
        stresses = 200 * (ux[..., None] * along[0] + uy[..., None] * along[1]) / lengths
        return {
            "mass": 7.85e-3 * areas @ lengths,
            "sway": np.hypot(ux, uy),
            "stress": np.maximum(stresses, -1.3 * stresses).max(-1),
        }

    config = {
        "parameters": box(**{f"rod{i}": (10, 300) for i in range(5)}),
        "cases": {"wind": list(range(0, 360, 30))},
        "objectives": {"mass": {"goal": "minimize"}, "sway": {"goal": "minimize", "over": "mean"}},
        "constraints": {"stress": {"max": 150}},
        "budget": {"evaluations": 200},
    }
    return Study(config, simulate)


def call_centre() -> Study:
    """Three shifts of an M/M/c/K queue. A trial is one random day, and its noise grows with congestion."""
    rates = (2.5, 4.5, 1.5)
    shifts, call, prompt, warm_up, day = (
        dict(zip(("early", "day", "night"), rates, strict=True)),
        4.0,
        1 / 3,
        120,
        480,
    )

    def simulate(p: dict[str, Any]) -> dict[str, Any]:
        rng, offered, waits = np.random.default_rng(p["draw"]), 0, []
        for shift, rate in shifts.items():
            free, queue = [0.0] * p[shift], deque[float]()
            for arrival in np.sort(
                rng.uniform(0, warm_up + day, rng.poisson(rate * (warm_up + day)))
            ).tolist():
                while queue and queue[0] <= arrival:
                    queue.popleft()
                offered += arrival > warm_up
                if free[0] <= arrival or len(queue) < p["places"]:
                    start = max(arrival, free[0])
                    heapq.heapreplace(free, start + rng.exponential(call))
                    queue.extend([start] * (start > arrival))
                    waits += [start - arrival] * (arrival > warm_up)
        return {"wait": 60 * np.mean(waits), "service": np.sum(np.array(waits) <= prompt) / offered}

    @cache
    def steady(rate: float, agents: int, places: int) -> Array:
        states = np.cumprod([1.0] + [rate * call / min(n, agents) for n in range(1, agents + places + 1)])
        states, ahead = states / states.sum(), np.arange(1, places + 1)
        in_time = states[:agents].sum() + states[agents:-1] @ gammainc(ahead, agents * prompt / call)
        return rate * np.array([1 - states[-1], states[agents:-1] @ ahead * call / agents, in_time])

    @np.vectorize
    def expected(places: float, *agents: float) -> tuple[float, float]:
        each = [steady(rate, round(n), round(places)) for rate, n in zip(rates, agents, strict=True)]
        answered, waited, in_time = np.sum(each, axis=0)
        return 60 * waited / answered, in_time / sum(rates)

    def exact(p: dict[str, Any]) -> dict[str, Any]:
        wait, served = expected(p["places"], *(p[shift] for shift in shifts))
        return {
            "cost": 200 * (p["early"] + p["day"]) + 260 * p["night"] + 15 * p["places"],
            "wait": wait,
            "service": served,
        }

    space = box(early=(9, 20), day=(16, 30), night=(5, 14), places=(4, 14))
    config = {
        "parameters": {name: spec | {"type": "int"} for name, spec in space.items()},
        "formulas": {"cost": "200 * (early + day) + 260 * night + 15 * places"},
        "objectives": {"cost": {"goal": "minimize"}, "wait": {"goal": "minimize"}},
        "constraints": {"service": {"min": 0.85}},
        "tasks": {"simulate": {"seed": "draw"}},
        "budget": {"evaluations": 100},
    }
    return Study(config, simulate, exact)


def mast_named() -> Study:
    """The same winds, of which the search knows only names."""
    study = mast()
    winds = dict(zip("abcdefghijkl", study.config["cases"]["wind"], strict=True))
    simulate = lambda p: study.simulate(p | {"wind": np.vectorize(winds.get)(p["case"])})  # noqa: E731
    return Study(study.config | {"cases": {"case": list(winds)}}, simulate)


def mast_noisy() -> Study:
    """With a random error of 5% in the sway and in the stress."""
    study = mast()

    def simulate(p: dict[str, Any]) -> dict[str, Any]:
        outputs, errors = study.simulate(p), 1 + 0.05 * np.random.default_rng(p["draw"]).standard_normal(2)
        return outputs | {"sway": outputs["sway"] * errors[0], "stress": outputs["stress"] * errors[1]}

    return Study(study.config | {"tasks": {"simulate": {"seed": "draw"}}}, simulate, study.simulate)


def amplifier_scatter() -> Study:
    """In the 8 outer corners, with 2% of scatter in each size."""
    study = amplifier()
    changes = {
        "parameters": {name: spec | {"scatter": "2%"} for name, spec in study.config["parameters"].items()},
        "cases": {name: values[::2] for name, values in study.config["cases"].items()},
        "reliability": 0.95,
        "budget": {"evaluations": 150},
    }
    return replace(study, config=study.config | changes)


STUDIES: dict[str, Callable[[], Study]] = {
    "amplifier_corners": amplifier,
    "mast_winds": mast,
    "beam_scatter": beam,
    "call_centre": call_centre,
    "mast_named": mast_named,
    "mast_noisy": mast_noisy,
    "amplifier_scatter": amplifier_scatter,
    "beam_uniform": lambda: beam({"within": "5%"}, reliability=0.999),
}
