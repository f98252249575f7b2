"""The estimate behind `budget.converged` and the report's verdict, against the truth.

    python -m benchmarks.convergence

Each run is traced once, to twice the case's budget or until it has stopped and gone on for a while. The
estimate changes no proposal, so any threshold can be judged on the stored traces.
"""

from __future__ import annotations

import argparse
from dataclasses import asdict, replace
from pathlib import Path

import pandas as pd

from benchmarks import cases
from benchmarks.fronts import front_of
from benchmarks.runs import Run, Setup
from benchmarks.store import RESULTS, Row, Store
from benchmarks.tables import markdown
from pesmoc_dist.analysis.checks import leave_one_out, model_doubt
from pesmoc_dist.analysis.stopping import LIKELY, Remaining, remaining

TARGET, ALLOWED = 0.02, 0.05  # where it stops, and what may truly be missing then
STEPS_PAST_THE_STOP = 5
VERDICT_EVERY = 10  # evaluations


def _stops(step: Row) -> bool:
    estimate = Remaining(**step["estimate"])
    return estimate.share < TARGET and estimate.doubt is None


def trace(case: str, seed: int, budgets: float) -> Row:
    """Before each trial: what the stopping rule sees, and the share that is truly missing."""
    problem = cases.load(case, seed)
    front, steps = front_of(problem), list[Row]()
    run = Run(problem, seed, Setup(budget=round(budgets * problem.budget)), None)
    search, ensemble = run.search, run.search.analysis.ensemble
    while sum(map(_stops, steps)) <= STEPS_PAST_THE_STOP:
        history, x = run.evaluations.snapshot(), run.history()[0]
        if not run.step():
            break
        if search.estimates is not None:
            estimate = remaining(history, search.estimates)
            if estimate.share < LIKELY:
                doubt = model_doubt(ensemble, leave_one_out(ensemble))
                estimate = replace(estimate, doubt=doubt)
            missing = max(1 - front.volume_of(problem.feasible_values(x)) / front.volume, 0.0)
            steps.append({"evaluations": len(x), "missing": missing, "estimate": asdict(estimate)})
    return {"steps": steps}


def stops(traces: list[Row]) -> str:
    rows, right, stopped = [], 0, 0
    for case in dict.fromkeys(row["case"] for row in traces):
        runs = [row["steps"] for row in traces if row["case"] == case]
        ends = [end for steps in runs if (end := next(filter(_stops, steps), None))]
        others = [steps[-1]["missing"] for steps in runs if not any(map(_stops, steps))]
        right, stopped = right + sum(end["missing"] <= ALLOWED for end in ends), stopped + len(ends)
        rows.append(
            {
                "case": case,
                "stopped": f"{len(ends)} of {len(runs)}",
                "after": _span([end["evaluations"] for end in ends], "d"),
                "missing then": _span([end["missing"] for end in ends], ".3f"),
                "missing where it went on": _span(others, ".3f"),
            }
        )
    return markdown(f"At {TARGET}, at most {ALLOWED} was missing in {right} of {stopped} stops", rows)


def _span(values: list[float], style: str) -> str:
    return " to ".join(dict.fromkeys(format(end(values), style) for end in (min, max))) if values else ""


def verdicts(traces: list[Row]) -> str:
    steps = [step for row in traces for step in row["steps"] if step["evaluations"] % VERDICT_EVERY == 0]
    table = pd.DataFrame(
        {"verdict": Remaining(**step["estimate"]).verdict, "pays": step["missing"] >= LIKELY}
        for step in steps
    )
    rows = [
        {"verdict": verdict, "given": len(pays), f"at least {LIKELY} was truly missing": int(pays.sum())}
        for verdict, pays in table.groupby("verdict")["pays"]
    ]
    decided = table[~table["verdict"].str.contains("cannot tell")]
    hits = (decided["verdict"] == Remaining(1.0, None, 0.0).verdict) == decided["pays"]
    return markdown(f"The verdict was on the right side of {LIKELY} in {hits.sum()} of {len(hits)}", rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cases", nargs="*", choices=cases.NAMES, default=cases.STANDARD)
    parser.add_argument("--seeds", nargs="+", type=int, default=range(10, 13))
    parser.add_argument("--budgets", type=float, default=2.0, help="the most, in the case's own budgets")
    parser.add_argument("--traces", type=Path, default=RESULTS / "convergence.jsonl")
    options = parser.parse_args()
    store = Store(options.traces, "case", "seed")
    runs = [{"case": c, "seed": s, "budgets": options.budgets} for s in options.seeds for c in options.cases]
    store.complete(runs, trace)
    print(stops(store.rows()), verdicts(store.rows()), sep="\n")


if __name__ == "__main__":
    main()
