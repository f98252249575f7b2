"""Problems from the field, on the unit cube. The aerofoil needs `neuralfoil`, and the actuator `modact`.

Each function maps points (n, dim) to minimised objectives, then constraints that hold when they are >= 0.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import comb

from benchmarks.gap import Array


def _scaled(x: Array, low: list[float], high: list[float]) -> Array:
    """The parameters in their own units, as (dim, n)."""
    return np.asarray(low + np.clip(x, 0, 1) * np.subtract(high, low)).T


def disc_brake(x: Array) -> Array:
    """Mass against stopping time, with four limits (Tanabe and Ishibuchi, 2020)."""
    inner, outer, force, surfaces = _scaled(x, [55, 75, 1000, 11], [80, 110, 3000, 20])
    squares, cubes = outer**2 - inner**2, outer**3 - inner**3
    mass, time = 4.9e-5 * squares * (surfaces - 1), 9.82e6 * squares / (force * surfaces * cubes)
    pressure, heat = force / (3.14 * squares), 2.22e-3 * force * cubes / squares**2
    torque = 2.66e-2 * force * surfaces * cubes / squares
    return np.column_stack([mass, time, outer - inner - 20, 0.4 - pressure, 1 - heat, torque - 900])


def speed_reducer(x: Array, torque: float = 1.0) -> Array:
    """Golinski's gearbox: weight against shaft stress, with 11 limits (Tanabe and Ishibuchi, 2020)."""
    b, m, z, l1, l2, d1, d2 = _scaled(
        x, [2.6, 0.7, 17, 7.3, 7.3, 2.9, 5.0], [3.6, 0.8, 28, 8.3, 8.3, 3.9, 5.5]
    )
    weight = 0.7854 * b * m**2 * (10 * z**2 / 3 + 14.933 * z - 43.0934) - 1.508 * b * (d1**2 + d2**2)
    weight += 7.477 * (d1**3 + d2**3) + 0.7854 * (l1 * d1**2 + l2 * d2**2)
    stress1 = np.sqrt((745 * torque * l1 / (m * z)) ** 2 + 1.69e7 * torque**2) / (0.1 * d1**3)
    stress2 = np.sqrt((745 * torque * l2 / (m * z)) ** 2 + 1.575e8 * torque**2) / (0.1 * d2**3)
    teeth = [1 / 27 - torque / (b * m**2 * z), 1 / 397.5 - torque / (b * m**2 * z**2)]
    shafts = [1 / 1.93 - torque * l1**3 / (m * z * d1**4), 1 / 1.93 - torque * l2**3 / (m * z * d2**4)]
    sizes = [40 - m * z, 12 - b / m, b / m - 5, l1 - 1.5 * d1 - 1.9, l2 - 1.1 * d2 - 1.9]
    return np.column_stack([weight, stress1, *teeth, *shafts, *sizes, 1300 - stress1, 1100 - stress2])


def _ferment(settings: list[float]) -> tuple[float, float, float]:
    """Steps of an hour, until the vessel is full, the glucose is gone or the yield stops rising."""
    volume, biomass, kelvin, glucose, feed, feed_glucose, ph = settings
    acid = 10.0**-ph
    vigour = 7e3 * math.exp(-5100 / (1.9872 * kelvin)) - 1e33 * math.exp(-50000 / (1.9872 * kelvin))
    top_growth = 0.092 * vigour / (1 + 1e-10 / acid + acid / 7e-5)
    evaporation = 2.5e-4 * math.expm1(5 * (373 - kelvin) / 100)
    product, co2, hours = 0.0, 0.0, 0
    while hours < 2500:
        inflow = feed - volume * evaporation
        dilution = inflow / volume
        growth = top_growth * glucose / (0.15 * biomass + glucose)
        production = 0.005 * glucose / (2e-4 + glucose + glucose**2 / 0.1)
        eaten = (growth / 0.45 + production / 0.9 + 0.014) * biomass
        grown, made = (growth - dilution) * biomass, production * biomass - (0.04 + dilution) * product
        co2 += 0.143 * grown + 4e-7 * biomass + 1e-4
        glucose += feed * feed_glucose / volume - eaten - dilution * glucose
        product, volume, biomass, hours = product + made, volume + inflow, biomass + grown, hours + 1
        if volume > 180 or glucose < 0 or made < 1e-11:
            break
    return -product, co2, hours


def penicillin(x: Array) -> Array:
    """A fed-batch fermenter: yield against CO₂ and time. It has cliffs (Liang and Lai, 2021)."""
    settings = _scaled(x, [60, 0.05, 293, 0.05, 0.01, 500, 5], [120, 18, 303, 18, 0.5, 700, 6.5])
    return np.array([_ferment(row) for row in settings.T.tolist()], dtype=float)


def aerofoil(x: Array, model_size: str = "medium") -> Array:
    """Drag against lift by NeuralFoil, on 16 Kulfan weights and the angle of attack, at Re = 10⁶.

    The limits are on the thickness at 30% and 85% of the chord, the pitching moment and the drag.
    The `model_size` "small" is a coarse version of the same outputs.
    """
    import neuralfoil

    upper, lower, zeros = 0.05 + 0.4 * x[:, :8].T, -0.25 + 0.4 * x[:, 8:16].T, np.zeros(len(x))

    def thickness(at: float) -> Array:
        i = np.arange(8)
        return np.asarray(at**0.5 * (1 - at) * comb(7, i) * at**i * (1 - at) ** (7 - i) @ (upper - lower))

    shape = {"upper_weights": upper, "lower_weights": lower, "leading_edge_weight": zeros}
    aero = neuralfoil.get_aero_from_kulfan_parameters(
        shape | {"TE_thickness": zeros}, 10 * x[:, 16], 1e6, model_size=model_size
    )
    limits = [thickness(0.3) - 0.12, thickness(0.85) - 0.02, aero["CM"] + 0.12, 0.03 - aero["CD"]]
    return np.column_stack([aero["CD"], -aero["CL"], *limits])


def actuator(x: Array) -> Array:
    """A motor with three gear stages: cost against torque, with 7 limits (MODAct's CT1).

    MODAct (Picard and Schiffmann, 2021) is under the GPL, so it is only ever called, and only from here.
    """
    from modact.problems import get_problem

    problem = get_problem("ct1")
    signs = -np.array([*problem.weights, *problem.c_weights])
    return np.array([signs * np.concatenate(problem(row)) for row in _scaled(x, *problem.bounds()).T])


def c2dtlz2(x: Array) -> Array:
    """A quarter circle, feasible only within three discs: at its ends and its middle (Jain and Deb, 2014).

    The radius is 0.2, as in BoTorch.
    """
    radius, angle = 1 + ((x[:, 1:] - 0.5) ** 2).sum(1), np.pi / 2 * x[:, 0]
    f = radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    ends = [0.2**2 - ((f - centre) ** 2).sum(1) for centre in np.eye(2)]
    middle = 2 * 0.2**2 - ((f - math.sqrt(0.5)) ** 2).sum(1)
    return np.column_stack([f, np.max([*ends, middle], axis=0)])


def zdt3(x: Array) -> Array:
    """A front in five pieces, where all but the first parameter are 0 (Zitzler, Deb and Thiele, 2000)."""
    first, g = x[:, 0], 1 + 9 * x[:, 1:].mean(1)
    return np.column_stack([first, g - np.sqrt(first * g) - first * np.sin(10 * np.pi * first)])
