# The arm of cantilever.yaml as it is built: with tolerances, and under a load that varies.
# See docs/examples/cantilever-tolerances.md.
parameters:
  root_height: {low: 12, high: 40, unit: mm, scatter: 0.3}    # normal, with this standard deviation
  tip_height: {low: 6, high: 40, unit: mm, scatter: 0.3}
  width: {low: 5, high: 20, unit: mm, scatter: {within: 0.5}} # uniform
require: ["tip_height <= root_height"]
uncertain:
  load: {mean: 300, sd: 30, unit: N, format: .3f}
reliability: 0.95
formulas:
  mass: "2.7e-3 * 200 * width * (root_height + tip_height) / 2"
objectives:
  mass: {goal: minimize, reference: 250, unit: g}
  sag: {goal: minimize, reference: 3, unit: mm}
constraints:
  stress: {max: 100, unit: MPa}
  frequency: {min: 250, unit: Hz}
tasks:
  mesh:
    command: [gmsh, -3, cantilever/arm.geo, -o, mesh.inp]
    templates: [cantilever/arm.geo]
    per_case: false  # it does not depend on the load
    timeout: 5m
  static:
    after: mesh
    command: [ccx, cantilever/loaded]
    templates: [cantilever/loaded.inp]
    files: [cantilever/model.inp]
    outputs: [sag, stress]
    read:
      sag: {file: cantilever/loaded.dat, pattern: '^ *900001 +\S+ +\S+ +(\S+)', take: absmax}
      stress: {file: cantilever/loaded.dat, pattern: '^ *\d+ +\d+ +(\S+)(?: +\S+){5}', take: absmax}
    timeout: 5m
  modal:
    after: mesh
    command: [ccx, cantilever/modal]
    files: [cantilever/modal.inp, cantilever/model.inp]
    per_case: false
    outputs: [frequency]
    read:
      frequency: {file: cantilever/modal.dat, column: 4, take: first}
    timeout: 5m
start:
  - {root_height: 30, tip_height: 15, width: 12}
budget: {evaluations: 75}
parallel: 2
noise: none
