"""Test problems on the unit cube. Objectives are minimised; a constraint holds when it is >= 0."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import moocore
import numpy as np
from pymoo.problems import get_problem
from scipy.stats import qmc

from benchmarks import field
from benchmarks.disguises import Truth, moved, turned
from benchmarks.gap import Array

SMALL = ("prior", "prior_noisy", "bnh", "srn", "tnk", "osy", "truss2d", "welded_beam")
NOISE = 0.1
FEATURES, LENGTH_SCALE, WIDE_LENGTH_SCALE = 1000, 0.5, 1.5
CHUNK = 64  # points whose features fit the processor's cache


@dataclass(frozen=True)
class Case:
    """`truth` maps points (n, dim) to objectives, then constraints."""

    key: str
    dim: int
    objectives: int
    constraints: int
    truth: Truth
    noise: float = 0.0
    budget: int = 50  # evaluations, the common start included
    like: str | None = None  # the case whose front it shares

    @property
    def parameters(self) -> list[str]:
        return [f"x{i}" for i in range(self.dim)]

    @property
    def outputs(self) -> list[str]:
        return [f"f{k}" for k in range(self.objectives)] + [f"c{j}" for j in range(self.constraints)]

    def observe(self, x: Array, rng: np.random.Generator) -> Array:
        y = self.truth(np.atleast_2d(x))
        return y + self.noise * rng.standard_normal(y.shape)

    def start(self, seed: int) -> Array:
        """The 2 (dim + 1) Sobol points that every method is given."""
        return qmc.Sobol(self.dim, seed=seed).random(64)[: 2 * (self.dim + 1)]

    def feasible_values(self, x: Array) -> Array:
        """The true objectives of those points that are truly feasible."""
        y = self.truth(x) if len(x) else np.empty((0, len(self.outputs)))
        return y[(y[:, self.objectives :] >= 0).all(1), : self.objectives]


@dataclass(frozen=True)
class PriorDraw:
    """Four functions on [0, 1]³ from a Matérn-5/2 prior, each Σ weight cos(x · frequency + phase)."""

    frequency: Array  # (outputs, dim, features)
    phase: Array  # (outputs, 1, features)
    weight: Array  # (outputs, features)

    def __call__(self, x: Array) -> Array:
        return np.asarray(np.einsum("onf,of->no", np.cos(x @ self.frequency + self.phase), self.weight))

    def jacobian(self, x: Array) -> Array:
        """(n, outputs, dim), in the precision of `x`."""
        frequency, phase, weight = (a.astype(x.dtype) for a in (self.frequency, self.phase, self.weight))
        slopes = np.sin(x @ frequency + phase) @ (frequency * -weight[:, None]).transpose(0, 2, 1)
        return np.asarray(slopes.transpose(1, 0, 2))

    def rough(self, x: Array) -> Array:
        """The values to about 1e-6, many times faster."""
        frequency, phase, weight = (a.astype(np.float32) for a in (self.frequency, self.phase, self.weight))
        parts = [np.cos(part @ frequency + phase) @ weight[:, :, None] for part in chunks(x)]
        return np.concatenate(parts, axis=1)[:, :, 0].T.astype(float)


def chunks(x: Array) -> list[Array]:
    return np.array_split(x.astype(np.float32), len(x) // CHUNK + 1)  # type: ignore[arg-type]


def prior_draw(seed: int) -> PriorDraw:
    """Two objectives and two constraints, drawn again until 5% of the cube is feasible and they conflict."""
    rng = np.random.default_rng([7, seed])
    probe = qmc.Sobol(3, seed=0).random(2048)
    while True:
        student = rng.standard_normal((4, 3, FEATURES)) / np.sqrt(rng.chisquare(5, (4, 1, FEATURES)) / 5)
        phase = rng.uniform(0, 2 * np.pi, (4, 1, FEATURES))
        weight = rng.standard_normal((4, FEATURES)) * np.sqrt(2 / FEATURES)
        draw = PriorDraw(student / LENGTH_SCALE, phase, weight)
        y = draw.rough(probe)
        allowed = y[(y[:, 2:] >= 0).all(1), :2]
        if len(allowed) > 100 and np.ptp(moocore.filter_dominated(allowed), axis=0).min() > 0.5:
            return draw


def from_prior(seed: int, noise: float) -> Case:
    return Case(f"prior{seed}", 3, 2, 2, prior_draw(seed), noise)


def wide_prior() -> Case:
    """One noisy draw in 10 dimensions, whose inputs matter unequally. The model is right about it."""
    rng, shape = np.random.default_rng(1), (3, 10, FEATURES)
    student = rng.standard_normal(shape) / np.sqrt(rng.chisquare(5, (3, 1, FEATURES)) / 5)
    frequency = student * np.exp(0.5 * rng.standard_normal((3, 10, 1))) / WIDE_LENGTH_SCALE
    phase = rng.uniform(0, 2 * np.pi, (3, 1, FEATURES))
    weight = rng.standard_normal((3, FEATURES)) * np.sqrt(2 / FEATURES)
    return Case("wide_prior", 10, 2, 1, PriorDraw(frequency, phase, weight), NOISE, budget=100)


def from_pymoo(name: str, **options: int) -> Case:
    problem = get_problem(name, **options)
    width = problem.xu - problem.xl

    def truth(x: Array) -> Array:
        inside = np.clip(x, 1e-6, 1)  # truss2d divides by zero on its lower bound
        f, g = problem.evaluate(problem.xl + inside * width, return_values_of=["F", "G"])
        return np.hstack([f, -g])

    return Case(name, problem.n_var, problem.n_obj, problem.n_ieq_constr, truth)


FIELD = {
    case.key: case
    for case in (
        Case("disc_brake", 4, 2, 4, field.disc_brake),
        Case("speed_reducer", 7, 2, 11, field.speed_reducer, budget=60),
        Case("penicillin", 7, 3, 0, field.penicillin, budget=60),
        Case("aerofoil", 17, 2, 4, field.aerofoil, budget=120),
        Case("actuator", 20, 2, 7, field.actuator, budget=120),
        Case("c2dtlz2", 12, 2, 1, field.c2dtlz2, budget=100),
        Case("zdt3_30", 30, 2, 0, field.zdt3, budget=120),
    )
}
DTLZ2 = replace(from_pymoo("dtlz2", n_var=12, n_obj=3), budget=100)
ZDT2 = from_pymoo("zdt2", n_var=8)
# Two to disguise, and one that is both wide and noisy.
WIDE = {case.key: case for case in (DTLZ2, ZDT2, wide_prior())}


def _disguised(
    key: str, like: Case, dim: int, budget: int, disguise: Callable[..., Truth], **how: Any
) -> Case:
    return replace(
        like, key=key, dim=dim, budget=budget, truth=disguise(like.truth, dim, **how), like=like.key
    )


DISGUISED = {
    case.key: case
    for case in (
        _disguised("zdt3_inside", FIELD["zdt3_30"], 20, 120, moved, kept=1, best=0.0),
        _disguised("dtlz2_inside", DTLZ2, 12, 100, moved, kept=2, best=0.5),
        _disguised("zdt3_turned", FIELD["zdt3_30"], 12, 100, moved, kept=1, best=0.0, salt=1, turn=True),
        _disguised("c2dtlz2_moved", FIELD["c2dtlz2"], 12, 100, moved, kept=1, best=0.5, salt=2),
    )
}
# Nothing is tuned on these, on any seed. They only confirm.
HELD_BACK = {
    case.key: case
    for case in (
        _disguised("tnk_turned", from_pymoo("tnk"), 2, 50, turned, about=0.25, scale=0.8),
        _disguised("zdt2_creased", ZDT2, 8, 70, moved, kept=1, best=0.0, salt=3, turn=True, power=1.0),
        _disguised("c2dtlz2_turned", FIELD["c2dtlz2"], 8, 80, turned, salt=1),
        _disguised("dtlz2_turned", DTLZ2, 12, 100, moved, kept=2, best=0.5, salt=4, turn=True),
    )
}
STANDARD = (*SMALL, *FIELD, *DISGUISED, *HELD_BACK)
NAMES = (*STANDARD, *WIDE)


def load(name: str, seed: int) -> Case:
    """The two prior cases are a new problem for each seed."""
    if name.startswith("prior"):
        return from_prior(seed, NOISE if name == "prior_noisy" else 0.0)
    return (FIELD | DISGUISED | HELD_BACK | WIDE).get(name) or from_pymoo(name)
