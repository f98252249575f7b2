from pesmoc_dist import Optimizer, Problem
from pesmoc_dist.history.evaluations import History
from pesmoc_dist.optimizer import optimizer_of
from pesmoc_dist.search.engine import Search

UNIT = {"low": 0, "high": 1}
BOWLS = {
    "parameters": {"x": UNIT, "y": UNIT},
    "objectives": {"f": "minimize", "g": "minimize"},
    "constraints": {"c": {"min": 0}},
    "noise": "none",
    "method": {"samples": 4},
}
TASKS = {name: {"outputs": [name], "cost": 1} for name in "fgc"}


def bowls(params):
    """The front runs along the limit y = 0.3, for x from 0.1 to 0.9."""
    x, y = params["x"], params["y"]
    return {"f": (x - 0.1) ** 2 + y**2, "g": (x - 0.9) ** 2 + y**2, "c": y - 0.3}


def optimizer(**changes):
    return Optimizer(Problem.from_dict(BOWLS | changes))


def opened(settings=None, **changes):
    """An optimizer, with its `Search`, which takes the `settings`, and its `History`."""
    problem = Problem.from_dict(BOWLS | changes)
    engine, history = Search(problem, **settings or {}), History(problem)
    return optimizer_of(engine, history), engine, history


def drive(search, function, count=None, batch=1):
    """Ask and tell until `count` trials or the budget are used. A function that returns None has failed."""
    trials = []
    while len(trials) != count and (asked := search.ask(batch)):
        for trial in asked:
            if (results := function(trial.params)) is None:
                search.fail(trial, "diverged")
            else:
                search.tell(trial, {name: results[name] for name in trial.outputs})
        trials += asked
    return trials
