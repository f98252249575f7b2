name: bowls
parameters: {x: {low: 0, high: 1}, y: {low: 0, high: 1}}
objectives: {f: minimize, g: minimize}
constraints: {c: {min: 0}}
tasks:
  fine: {function: "bowls.py:fine", cost: 10}
  rough: {function: "bowls.py:rough", approximates: fine, cost: 1}
budget: {cost: 70}
noise: none
method: {samples: 2}
