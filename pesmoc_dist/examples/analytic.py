"""Small test problems with known fronts. Each takes the dict of parameters and returns its outputs."""

from __future__ import annotations

import math
from collections.abc import Mapping

Values = Mapping[str, float]


def toy(params: Values) -> dict[str, float]:
    """The PESMOC paper's illustration. Every feasible design is Pareto optimal."""
    x, y = params["x"], params["y"]
    return {"f1": x * y, "f2": -x * y, "c1": x, "c2": y}


def bnh(params: Values) -> dict[str, float]:
    """Binh and Korn's problem: a convex front."""
    x1, x2 = params["x1"], params["x2"]
    return {
        "f1": 4 * x1**2 + 4 * x2**2,
        "f2": (x1 - 5) ** 2 + (x2 - 5) ** 2,
        "c1": (x1 - 5) ** 2 + x2**2,
        "c2": (x1 - 8) ** 2 + (x2 + 3) ** 2,
    }


def tnk(params: Values) -> dict[str, float]:
    """Tanaka's problem: the front is in pieces, along the edge of a wavy constraint."""
    x1, x2 = params["x1"], params["x2"]
    return {
        "f1": x1,
        "f2": x2,
        "c1": x1**2 + x2**2 - 0.1 * math.cos(16 * math.atan2(x1, x2)),
        "c2": (x1 - 0.5) ** 2 + (x2 - 0.5) ** 2,
    }


def welded_beam(params: Values) -> dict[str, float]:
    """A steel bar welded to a wall, with 6,000 lb at 14 in. Lengths in inches, stresses in psi."""
    load, span = 6000.0, 14.0
    weld, length = params["weld_size"], params["weld_length"]
    height, width = params["bar_height"], params["bar_width"]

    throat = math.sqrt(2) * weld * length
    radius = math.hypot(length, weld + height) / 2
    polar_moment = throat * (length**2 / 12 + (weld + height) ** 2 / 4)
    direct = load / throat
    twisting = load * (span + length / 2) * radius / polar_moment
    return {
        "cost": 1.10471 * weld**2 * length + 0.04811 * height * width * (span + length),
        "deflection": 2.1952 / (width * height**3),
        "shear": math.sqrt(direct**2 + twisting**2 + direct * twisting * length / radius),
        "bending": 6 * load * span / (width * height**2),
        "buckling_load": 64746.022 * (1 - 0.0282346 * height) * height * width**3,
    }
