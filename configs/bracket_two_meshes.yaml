# The bracket of bracket.yaml, explored on a coarse mesh and confirmed on the fine one.
# See docs/how-to/fidelity.md.
parameters:
  material: {choices: [steel, aluminium, titanium]}
  thickness: {low: 3, high: 10, step: 0.5, unit: mm}  # as plate is sold
  wall_height: {low: 40, high: 120, unit: mm}
  tip_height: {low: 15, high: 80, unit: mm}
  holes: {low: 2, high: 6, type: int}
  hole_size: {low: 0.2, high: 0.8}                    # as a share of the local height
require:
  - tip_height <= wall_height
  - wall_height <= 20 * thickness                     # the plane model does not see sideways buckling
formulas:
  density: "7.85e-6 if material == 'steel' else 2.70e-6 if material == 'aluminium' else 4.43e-6"
  mass: "density * thickness * 150 * (wall_height + tip_height) * (1 - pi / 4 * hole_size**2)"
objectives:
  mass: {goal: minimize, reference: 1.5, unit: kg}
  deflection: {goal: minimize, reference: 3, unit: mm}
constraints:
  stress_ratio: {max: 0.4}  # peak stress over yield strength
tasks:
  fine: {function: "pesmoc_dist.examples.bracket:simulate", cost: 20}
  coarse: {function: "pesmoc_dist.examples.bracket:simulate_coarsely", approximates: fine, cost: 1}
budget: {cost: 500}  # the price of 25 fine solves
noise: none
