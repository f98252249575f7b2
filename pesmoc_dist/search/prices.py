"""What trials cost in the score, and whether a cheap one is worth its overhead.

Every trial also takes a proposal, a slot and a folder. So a cheap task, one that is coarse or costs less than
that overhead, is priced at the overhead at least. Its price also grows with each cheap trial in a row:

    price = max(cost, overhead) · exp(prices of that streak / (STREAK · cost of a complete design))

Otherwise it would win every comparison by a hair, for ever, and starve the dear tasks.
"""

from __future__ import annotations

import math
from itertools import takewhile

from pesmoc_dist.history.budget import BudgetLeft
from pesmoc_dist.history.designs import coarse_tasks, completing_tasks, fine_tasks, with_upstream
from pesmoc_dist.history.evaluations import History

# As shares of a complete design's cost:
OVERHEAD = 0.02
COUNTED_OVERHEAD = 0.2  # where the budget's limit is the number of trials, which a cheap one uses up too
STREAK = 0.15
LONGEST_STREAK = 50.0  # in those units; it only keeps the exponential finite
# A cheap trial must promise this many times what its price would add to the front in complete designs.
REQUIRED_RETURN = 3.0
OPEN_HORIZON = 20  # complete designs that are taken to follow, when the budget does not say


class Prices:
    def __init__(self, history: History, budget: BudgetLeft, reserved: list[str]) -> None:
        """`reserved` are tasks for which the budget must keep room."""
        problem, costs = history.problem, budget.costs
        self.budget, self.reserved = budget, reserved
        self._steps = completing_tasks(problem)
        self.complete = sum(costs[task] for task in self._steps) or 1.0
        slight = [task for task in fine_tasks(problem) if costs[task] < OVERHEAD * self.complete]
        counted = budget.evaluations * COUNTED_OVERHEAD * self.complete < budget.cost
        overhead = (COUNTED_OVERHEAD if counted else OVERHEAD) * self.complete
        chains = {task: with_upstream([task], problem) for task in slight}
        cheap = [task for task in slight if sum(map(costs.__getitem__, chains[task])) < overhead]
        floors = {task: max(costs[task], overhead) for task in (*cheap, *coarse_tasks(problem))}
        growth = math.exp(min(_streak(history, floors) / (STREAK * self.complete), LONGEST_STREAK))
        self.cheap = {task: floor * growth for task, floor in floors.items()}

    def log_price(self, steps: list[str]) -> float:
        """Of these trials, in complete designs; infinite for none, or if the budget has no room for them.

        In seconds, the only task's price would shift every score alike, but round each differently. A seed
        would then give other proposals whenever a simulation took a little longer.
        """
        if not steps or not self.budget.affords([*steps, *self.reserved]):
            return math.inf
        price = sum(self.cheap.get(step, self.budget.costs[step]) for step in steps)
        return math.log(max(price / self.complete, 1e-300))

    def log_design_value(self, completed: int, objectives: int) -> float:
        """What the budget's last complete design will add, as a share of the hypervolume.

        n points on a smooth front in K objectives miss about ½ n^(-1/(K-1)) of it; this is the slope of that.
        """
        left = min(self.budget.cost / self.complete, self.budget.evaluations / len(self._steps))
        count = max(completed + (left if math.isfinite(left) else OPEN_HORIZON), 1.0)
        surface = max(objectives - 1, 1)
        return math.log(0.5 / surface) - (1 + 1 / surface) * math.log(count)


def _streak(history: History, floors: dict[str, float]) -> float:
    """The prices of the cheap trials that the models have chosen since the last dear one."""
    if not floors:
        return 0.0
    tasks = history.problem.tasks
    latest = (e for e in reversed(history.evaluations.values()) if e.task and tasks[e.task].outputs)
    streak = takewhile(lambda e: e.task in floors and e.move in ("learn", "confirm"), latest)
    return sum(floors[e.task] for e in streak if e.task)
