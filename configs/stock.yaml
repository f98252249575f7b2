# When to reorder, and how much: little stock, and few lost sales. One trial is one random year.
# See docs/examples/stock.md.
parameters:
  reorder_point: {low: 20, high: 130, type: int}
  order_size: {low: 40, high: 250, type: int}
objectives:
  stock: {goal: minimize, reference: 150, unit: pieces}
  lost_sales: {goal: minimize, reference: 30, unit: "%"}
constraints:
  orders: {max: 40}  # a year, on average
tasks:
  year: {function: "pesmoc_dist.examples.stock:simulate", seed: draw}
budget: {evaluations: 80}
