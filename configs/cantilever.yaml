# A light, stiff aluminium arm: meshed once by gmsh, then solved twice by CalculiX.
# See docs/examples/cantilever.md.
parameters:
  root_height: {low: 12, high: 40, unit: mm}
  tip_height: {low: 6, high: 40, unit: mm}
  width: {low: 5, high: 20, unit: mm}
require: ["tip_height <= root_height"]
formulas:
  mass: "2.7e-3 * 200 * width * (root_height + tip_height) / 2"
objectives:
  mass: {goal: minimize, unit: g}
  sag: {goal: minimize, unit: mm}
constraints:
  stress: {max: 100, unit: MPa}
  frequency: {min: 250, unit: Hz}
tasks:
  mesh:
    command: [gmsh, -3, cantilever/arm.geo, -o, mesh.inp]
    templates: [cantilever/arm.geo]
    timeout: 5m
  static:
    after: mesh
    command: [ccx, cantilever/static]
    files: [cantilever/static.inp, cantilever/model.inp]
    outputs: [sag, stress]
    read:
      # The third displacement of the tip's node.
      sag: {file: cantilever/static.dat, pattern: '^ *900001 +\S+ +\S+ +(\S+)', take: absmax}
      # A row of stresses holds the element, the integration point, and six components from sxx on.
      stress: {file: cantilever/static.dat, pattern: '^ *\d+ +\d+ +(\S+)(?: +\S+){5}', take: absmax}
    keep: ["*.dat"]
    timeout: 5m
  modal:
    after: mesh
    command: [ccx, cantilever/modal]
    files: [cantilever/modal.inp, cantilever/model.inp]
    outputs: [frequency]
    read:
      frequency: {file: cantilever/modal.dat, column: 4, take: first}
    keep: ["*.dat"]
    timeout: 5m
start:
  - {root_height: 30, tip_height: 15, width: 12}
budget: {evaluations: 75}
parallel: 2
noise: none
