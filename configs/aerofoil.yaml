# Choose a NACA four-digit section with XFOIL: the best glide for each thickness.
# See docs/examples/aerofoil.md.
parameters:
  camber: {low: 1, high: 6, type: int, unit: "% of chord"}
  crest: {low: 2, high: 6, type: int, unit: tenths of chord}  # where the camber is greatest
  thickness: {low: 8, high: 20, type: int, format: 02d, unit: "% of chord"}
  alpha: {low: 0, high: 8, unit: deg}
formulas:
  lift_to_drag: "CL / CD"
objectives:
  lift_to_drag: maximize
  thickness: maximize  # room for a spar
constraints:
  CM: {min: -0.1}  # the nose-down moment that the tail must balance
tasks:
  polar:
    command: [xvfb-run, -a, xfoil]  # Debian's XFOIL needs a display
    stdin: aerofoil/foil.in
    templates: [aerofoil/foil.in]
    outputs: [CL, CD, CM]
    read:
      CL: {file: polar.txt, column: CL}
      CD: {file: polar.txt, column: CD}
      CM: {file: polar.txt, column: CM}
    timeout: 2m
start:
  - {camber: 2, crest: 4, thickness: 12, alpha: 4}
budget: {evaluations: 40}
noise: none
