"""A year in a shop that reorders one article. Demand and the time to deliver are random."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

DAYS, SETTLING_DAYS = 365, 60
DEMAND = 10.0  # pieces a day, on average
LEAD_DAYS = (3, 12)  # the least and the most, between an order and its delivery


def simulate(params: Mapping[str, Any]) -> dict[str, float]:
    """Order `order_size` pieces whenever those in stock and on their way are down to `reorder_point`.

    Returns the mean stock, the percentage of demand that met an empty shelf, and the year's orders.
    All chance comes from the seed `draw`.
    """
    rng, days = np.random.default_rng(params["draw"]), SETTLING_DAYS + DAYS
    demand = rng.poisson(DEMAND, days)
    arriving = np.zeros(days + LEAD_DAYS[1] + 1)
    stock, lost, orders = np.zeros((3, days))
    shelf = params["reorder_point"]
    for day in range(days):
        shelf += arriving[day]
        lost[day] = max(demand[day] - shelf, 0)
        stock[day] = shelf = max(shelf - demand[day], 0)
        while shelf + arriving[day + 1 :].sum() <= params["reorder_point"]:
            arriving[day + rng.integers(*LEAD_DAYS, endpoint=True)] += params["order_size"]
            orders[day] += 1
    year = slice(SETTLING_DAYS, None)
    return {
        "stock": float(stock[year].mean()),
        "lost_sales": float(100 * lost[year].sum() / demand[year].sum()),
        "orders": float(orders[year].sum()),
    }
