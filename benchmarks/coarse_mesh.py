"""From which cost ratio a coarse task pays: runs with and without it, at equal cost and paired by seed.

python -m benchmarks.coarse_mesh diffuser                   runs what is not stored yet; needs OpenFOAM
python -m benchmarks.coarse_mesh two_meshes biased_prior    the same on two cheap cases
python -m benchmarks.coarse_mesh                            only prints the tables

The coarse task stays the same at every ratio, and only its price changes.
"""

from __future__ import annotations

import argparse
import resource
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import moocore
import numpy as np
import pandas as pd
import yaml

from benchmarks.gap import TrueFront
from benchmarks.knowledge_cases import CASES, Config
from benchmarks.store import HERE, RESULTS, Row, Store
from benchmarks.tables import markdown, summary, verdict
from pesmoc_dist import Problem
from pesmoc_dist.actors.task_specs import build_program
from pesmoc_dist.cluster.attempts import UNPAID, budget_pays
from pesmoc_dist.cluster.dry_run import Tried, dry_run
from pesmoc_dist.evaluate.messages import Outcome
from pesmoc_dist.history.evaluations import History, Trial
from pesmoc_dist.optimizer import optimizer_of
from pesmoc_dist.search.engine import Search

DIFFUSER = HERE.parent / "configs" / "diffuser.yaml"
CHEAP = ("two_meshes", "biased_prior")
ALONE = 0  # the ratio under which a run without the coarse task is stored
BUDGET = 25  # in fine solves
SURVEYED = 40  # random designs, on which both meshes are timed and compared
LONG_SEED, LONG_BUDGET = 100, 100  # of the run that adds most to the best front known

# Runs a trial. It gives the outcome of each attempt, of which all but the last have failed.
Simulate = Callable[[Trial], list[Outcome]]


def shipped() -> Config:
    """The diffuser at the defaults: with no first guess, and not told that it has no noise."""
    config = yaml.safe_load(DIFFUSER.read_text())
    return {key: value for key, value in config.items() if key not in ("start", "noise")}


def priced(config: Config, ratio: int, seed: int, budget: int) -> Problem:
    price = ratio or 1
    tasks = {"fine": config["tasks"]["fine"] | {"cost": price}}
    if ratio != ALONE:
        tasks["coarse"] = config["tasks"]["coarse"] | {"cost": 1}
    changes = {"tasks": tasks, "budget": {"cost": budget * price}, "seed": seed}
    return Problem.from_dict(config | changes, base=DIFFUSER.parent)


def run_task(problem: Problem, task: str, design: dict[str, Any]) -> tuple[Tried, float]:
    """One trial with its retries, and the CPU seconds of all the processes that it took."""
    program = build_program(problem)
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    with tempfile.TemporaryDirectory() as folder:
        one_task = replace(program, tasks={task: program.tasks[task]})
        (tried,) = dry_run(problem, one_task, design, Path(folder), None)
    assert isinstance(tried, Tried)
    if tried.outcome.lost:
        raise RuntimeError(f"{task} could not be run: {tried.outcome.error}")
    return tried, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


@cache
def solve(task: str, **design: float) -> list[Outcome]:
    """The runs of one seed begin with the same designs, so those are solved once."""
    tried, _ = run_task(Problem.from_dict(shipped(), base=DIFFUSER.parent), task, design)
    failed = [Outcome(error=error, seconds=seconds) for error, seconds in tried.evaluation.failed_attempts]
    return [*failed, tried.outcome]


def search(problem: Problem, simulate: Simulate) -> Row:
    """Spend the budget, on which every attempt is charged. The front is that of the feasible fine results."""
    history = History(problem)
    optimizer = optimizer_of(Search(problem), history)
    while trials := optimizer.ask():
        (trial,) = trials
        *failed, last = simulate(trial)
        for attempt in failed:
            if not budget_pays(history, trial.id, attempt.seconds):
                last = Outcome(error=UNPAID)
                break
            history.fail_attempt(trial.id, str(attempt.error), attempt.seconds)
        history.finish(trial.id, last.results, error=last.error, rejected=last.rejected)
    tasks = [evaluation.task for evaluation in history]
    results = [history.outputs_of(e) for e in history if e.task == "fine" and e.status == "done"]
    return {
        "fine": tasks.count("fine"),
        "coarse": tasks.count("coarse"),
        "retried": sum(evaluation.attempt > 1 for evaluation in history),
        "failed": sum(evaluation.status == "failed" for evaluation in history),
        "front": front_of(problem, results),
    }


def front_of(problem: Problem, results: list[dict[str, float]]) -> list[list[float]]:
    feasible = [y for y in results if all(o.low <= o.sign * y[o.name] <= o.high for o in problem.outputs)]
    values = [[o.sign * y[o.name] for o in problem.objectives] for y in feasible]
    return moocore.filter_dominated(np.array(values)).tolist() if values else []


def measure(case: str, ratio: int, seed: int, budget: int = BUDGET) -> Row:
    if case == "diffuser":
        return search(priced(shipped(), ratio, seed, budget), lambda t: solve(t.task, **t.params))
    chosen = CASES[case](seed)

    def simulate(trial: Trial) -> list[Outcome]:
        function = chosen.coarse if chosen.coarse and trial.task == "coarse" else chosen.simulate
        return [Outcome(function(trial.params))]

    return search(priced(chosen.config(seed, informed=True), ratio, seed, budget), simulate)


def survey(**_run: Any) -> Row:
    """Both meshes on random designs. A real run starts its worker once, so that start is taken off."""
    config = shipped()
    problem = Problem.from_dict(config, base=DIFFUSER.parent)
    idle = {"tasks": {"idle": {"command": ["true"], "outputs": config["tasks"]["fine"]["outputs"]}}}
    idling = Problem.from_dict(config | idle, base=DIFFUSER.parent)
    solves = []
    for number, point in enumerate(problem.space.sample(SURVEYED, np.random.default_rng(0))):
        design = problem.space.decode(point)
        _, start_up = run_task(idling, "idle", design)
        for task in problem.tasks:
            tried, seconds = run_task(problem, task, design)
            evaluation = tried.evaluation
            solves.append(
                {"design": number, "task": task, "attempts": evaluation.attempt, "error": evaluation.error}
                | {"seconds": seconds - start_up}
                | design
                | History(problem).outputs_of(evaluation)
            )
    return {"solves": solves}


def survey_table(solves: pd.DataFrame) -> str:
    rows = []
    fine = solves[solves.task == "fine"].set_index("design")
    for task, own in solves.set_index("design").groupby("task", sort=False):
        seconds = own.seconds[own.attempts == 1]
        errors = {
            f"rms error of {name}, in sd": f"{((own[name] - fine[name]) ** 2).mean() ** 0.5 / sd:.2f}"
            for name, sd in fine[["recovery", "misfit", "shear"]].std().items()
        }
        rows.append(
            {
                "task": task,
                "CPU seconds without a retry": summary(seconds, 3),
                "cost ratio": f"{fine.seconds[fine.attempts == 1].mean() / seconds.mean():.1f}",
                "retried": int((own.attempts > 1).sum()),
                "failed": int(own.error.notna().sum()),
            }
            | errors
        )
    return markdown(f"The diffuser's meshes on {len(fine)} random designs", rows)


def gaps_table(runs: list[Row], long_runs: list[Row]) -> str:
    def gap(run: Row) -> float:
        if run["case"] in CHEAP:
            return CASES[run["case"]](run["seed"]).front().gap(np.array(run["front"]))
        pooled = [y for each in (*runs, *long_runs) if each["case"] not in CHEAP for y in each["front"]]
        best = TrueFront.of("diffuser", moocore.filter_dominated(np.array(pooled)))
        return best.gap(np.array(run["front"]))

    scores = pd.DataFrame([run | {"gap": gap(run)} for run in runs]).set_index("seed")
    rows = []
    for (case, ratio), own in scores[scores.ratio != ALONE].groupby(["case", "ratio"]):
        alone = scores.gap[(scores.case == case) & (scores.ratio == ALONE)]
        change = (own.gap - alone).dropna()
        rows.append(
            {
                "case": case,
                "cost ratio": ratio,
                "seeds": len(change),
                "gap without": summary(alone[change.index]),
                "change": summary(change),
                "seeds that gain": int((change < 0).sum()),
                "fine, coarse trials": f"{own.fine.mean():.0f}, {own.coarse.mean():.0f}",
                "pays": verdict(change.mean() < -2 * change.sem()),
            }
        )
    return markdown("Evaluated gap, against the fine task alone", rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(["diffuser", *CHEAP]))
    parser.add_argument("--ratios", nargs="+", type=int, default=[4, 7, 10, 20])
    parser.add_argument("--seeds", nargs="+", type=int, default=range(5))
    parser.add_argument("--scores", type=Path, default=RESULTS / "coarse_mesh.jsonl")
    options = parser.parse_args()
    if unknown := set(options.cases) - {"diffuser", *CHEAP}:
        parser.error(f"{min(unknown)!r} is no case. Choose from diffuser, {', '.join(CHEAP)}.")
    store = Store(options.scores, "case", "ratio", "seed")
    if "diffuser" in options.cases:
        store.complete([{"case": "survey", "ratio": ALONE, "seed": 0}], survey)
    ratios = [ALONE, *options.ratios]
    store.complete(
        [{"case": c, "ratio": r, "seed": s} for s in options.seeds for c in options.cases for r in ratios],
        measure,
    )
    if "diffuser" in options.cases:
        long_run = {"case": "diffuser", "ratio": ALONE, "seed": LONG_SEED}
        store.complete([long_run], partial(measure, budget=LONG_BUDGET))
    rows = store.rows()
    for row in rows:
        if "solves" in row:
            print(survey_table(pd.DataFrame(row["solves"])))
    runs = [row for row in rows if "front" in row and row["seed"] != LONG_SEED]
    long_runs = [row for row in rows if row["seed"] == LONG_SEED]
    print(gaps_table(runs, long_runs) if runs else "No runs are stored yet.")


if __name__ == "__main__":
    main()
