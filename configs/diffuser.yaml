# A plane diffuser in OpenFOAM: explored on a coarse mesh, and confirmed on a fine one.
# See docs/examples/diffuser.md. Lengths are in half-widths of the inlet, and speeds in its mean speed.
parameters:
  length: {low: 15, high: 45}
  belly: {low: 1.8, high: 3.4}    # the half-width at the wall's second point; the exit's is 2
  place: {low: 0.55, high: 0.85}  # where that point lies, as a share of the length
  rise: {low: 0.2, high: 0.7}     # the share of the widening that is done halfway there
formulas:
  x_belly: {formula: "place * length", hidden: true}
  x_flank: {formula: "x_belly / 2", hidden: true}
  y_flank: {formula: "1 + rise * (belly - 1)", hidden: true}
  x_probe: {formula: "length + 1", hidden: true}
  x_outlet: {formula: "length + 2", hidden: true}
  recovery: "-2 * p_inlet"        # the outlet's pressure is 0
  misfit: "rms(profile - target)"
  shear: "-traction / 0.03"       # the least on the wall, as a share of the inlet's
curves:
  target: {file: diffuser/target.csv, column: u, along: y}  # not measured: u = 0.625 (1 - (y / 2)^4)
objectives: {recovery: maximize, misfit: minimize}
constraints:
  shear: {min: 0}                 # the flow stays attached
tasks:
  fine: &flow
    steps:
      - [blockMesh, -case, diffuser/case]
      - [simpleFoam, -case, diffuser/case]
      - [gnuplot, diffuser/flow.gp]
    env: {WM_PROJECT_DIR: /usr/share/openfoam}
    templates: [diffuser/case, diffuser/flow.gp]
    files: [diffuser/target.csv]
    constants: &settings
      {cells_along: 150, cells_across: 48, cells_duct: 6, relax_u: 0.85, relax_p: 0.4, iterations: 600}
    outputs: [p_inlet, traction, profile]
    read:
      p_inlet: {file: diffuser/case/postProcessing/inlet/0/surfaceFieldValue.dat, column: 2}
      traction: {file: diffuser/case/postProcessing/shear/0/wallShearStress.dat, column: max_x}
      profile: {file: "diffuser/case/postProcessing/lines/*/exit_U.xy", column: 2, along: 1}
      residual: {file: diffuser/case/postProcessing/residuals/0/solverInfo.dat, column: p_initial}
      iteration: {file: diffuser/case/postProcessing/residuals/0/solverInfo.dat, column: Time}
    valid_if: ["residual < 1e-4"]
    abort_if: ["iteration > 150 and residual > 0.1"]
    retry: [{relax_u: 0.8, relax_p: 0.3, iterations: 1000}]
    pictures: [flow.png]
    timeout: 5m
    cost: 11
  coarse:
    <<: *flow
    approximates: fine
    constants: {<<: *settings, cells_along: 24, cells_across: 8, cells_duct: 2}
    cost: 1
start:
  - {length: 35, belly: 2.3, place: 0.8, rise: 0.6}
budget: {cost: 275}  # the price of 25 fine solves
parallel: 2
noise: none
