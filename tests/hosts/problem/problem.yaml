parameters:
  x: {low: 0, high: 1}
  y: {low: 0, high: 1}
objectives:
  near: {goal: minimize, reference: 3}
  far: {goal: minimize, reference: 3}
constraints:
  total: {max: 1.6}
tasks:
  measure: {function: "simulation.py:measure", templates: [deck.txt]}
budget: {evaluations: 32}
parallel: 3
noise: none
strategy: pesmoc
method: {samples: 2}
tracking: {uri: "http://198.18.0.9:5000", experiment: hosts}
