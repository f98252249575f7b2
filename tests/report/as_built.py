"""A part with cases and scatter whose outputs are linear, so that all about it can be worked out by hand."""

import numpy as np

from pesmoc_dist.search.proposal import Proposal
from tests.journal.runs import plate
from tests.report.pages import MARKUP

HOT = f"</script>{MARKUP}"
CASES = [
    {"case": "cold", "heat": 0.0},
    {"case": "mild", "heat": 0.5, "weight": 2},
    {"case": HOT, "heat": 1.0, "weight": 2},
]
X_SD, Y_WITHIN, LOAD_SD = 0.02, 0.05, 0.03


def part(scatter=True, **changes):
    unit = {"low": 0, "high": 1}
    config = {
        "objectives": {"mass": "minimize", "gain": {"goal": "maximize", "over": "worst"}},
        "constraints": {"stress": {"max": 1.5}, "gap": {"min": 0.2, "max": 0.9}},
        "cases": CASES,
        "noise": "none",
    }
    if scatter:
        config["parameters"] = {"x": unit | {"scatter": X_SD}, "y": unit | {"scatter": {"within": Y_WITHIN}}}
        config |= {"uncertain": {"load": {"mean": 0, "sd": LOAD_SD}}, "reliability": 0.95}
    return plate(**config | changes)


def respond(params):
    x, y, heat = params["x"], params["y"], params.get("heat", 0.0)
    return {
        "mass": x + 0.5 * y + 0.2 * heat,
        "gain": x - 0.5 * y - 0.1 * heat,
        "stress": 2 * x + 0.3 * heat + params.get("load", 0.0),
        "gap": y + 0.2 * heat,
    }


def simulate_parts(run, count, function=respond):
    """Designs that fill the space, each in the next case, and with a load of its own."""
    problem, rng = run.problem, np.random.default_rng(0)
    for index, point in enumerate(problem.space.sample(count, rng)):
        params = problem.space.decode(point) | problem.conditions.setting(
            index % len(problem.conditions.weights)
        )
        params |= {each.name: rng.uniform(each.low, each.high) for each in problem.conditions.uncertain}
        run_trial(run, params, function)


def run_trial(run, params, function=respond):
    trial = run.start(
        Proposal(run.problem.trial_params(params, "solve", run.history.next_id), "solve", "initial")
    )
    outputs = function(trial.params)
    run.finish(trial.id, {} if "error" in outputs else outputs, error=outputs.get("error"), seconds=0.5)
