import math

import pytest
from scipy.integrate import quad

pytest.importorskip("skfem", reason="scikit-fem, from the extra `fem`, is not installed")

from pesmoc_dist.examples.bracket import LENGTH, LOAD, MATERIALS, simulate  # noqa: E402

DESIGN = {
    "material": "steel",
    "thickness": 6,
    "wall_height": 90,
    "tip_height": 40,
    "holes": 3,
    "hole_size": 0.5,
}


@pytest.mark.parametrize(("material", "tip"), [("steel", 30), ("aluminium", 20)])
def test_a_slender_bracket_with_pinholes_follows_beam_theory(material, tip):
    modulus, poisson, _, _ = MATERIALS[material]
    shear_modulus = modulus / (2 + 2 * poisson)

    def compliance(x):
        height = 30 + (tip - 30) * x / LENGTH
        return (LENGTH - x) ** 2 / (modulus * 6 * height**3 / 12) + 1.2 / (shear_modulus * 6 * height)

    beam = {"material": material, "wall_height": 30, "tip_height": tip, "holes": 6, "hole_size": 0.02}
    result = simulate(DESIGN | beam)
    assert result["deflection"] == pytest.approx(LOAD * quad(compliance, 0, LENGTH)[0], rel=0.01)
    assert result["stress"] == pytest.approx(6 * LOAD * LENGTH / (6 * 30**2), rel=0.03)


def test_the_mass_is_that_of_the_outline_less_the_holes():
    area = LENGTH * (90 + 40) / 2 * (1 - math.pi * 0.5**2 / 4)
    assert simulate(DESIGN)["mass"] == pytest.approx(7.85e-6 * 6 * area, rel=0.002)


def test_a_finer_mesh_changes_little():
    assert simulate(DESIGN) == pytest.approx(simulate(DESIGN, divisions=24), rel=0.02)
