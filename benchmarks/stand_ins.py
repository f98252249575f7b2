"""What a stand-in value costs the search, and that outputs which really span decades are left alone.

    python -m benchmarks.stand_ins

A run gets the case's common start and 25 trials. Its gain is its true hypervolume less the start's, and is
compared with that of the clean run on the same seed. A stand-in comes `once`, as a further row of the start,
or is `repeated`: that row and every other design in the corner x0 + x1 > 1.6 give it.
"""

from __future__ import annotations

import argparse
import logging
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import cases
from benchmarks.fronts import front_of
from benchmarks.runs import describe
from benchmarks.store import RESULTS, Row, Store
from benchmarks.tables import markdown, summary, verdict
from pesmoc_dist import Problem
from pesmoc_dist.history.evaluations import History
from pesmoc_dist.history.stand_ins import stand_ins
from pesmoc_dist.optimizer import optimizer_of
from pesmoc_dist.search.engine import Search

TRIALS = 25
LEAST_KEPT = 0.8
CLEAN = "clean"
# The value, the output that gives it, and how often. Objectives are minimised; constraints hold above 0.
FAULTS = {
    "1e50 in an objective, once": (1e50, "f0", "once"),
    "-999 in an objective, once": (-999.0, "f1", "once"),
    "1e6 in an objective, repeated": (1e6, "f0", "repeated"),
    "-1e50 in a constraint, repeated": (-1e50, "c0", "repeated"),
    "1e6 in a constraint, once": (1e6, "c0", "once"),
    "-999 in every output, repeated": (-999.0, None, "repeated"),
}
DECADES = ("truss2d", "welded_beam")


def measure(case: str, seed: int, fault: str) -> Row:
    problem = cases.load(case, seed)
    value, output, when = FAULTS.get(fault, (0.0, None, "never"))
    config = describe(problem, None) | {"seed": seed, "budget": {"evaluations": TRIALS}}
    history = History(Problem.from_dict(config))
    optimizer, sound = optimizer_of(Search(history.problem), history), []

    def simulate(x: np.ndarray, *, spoilt: bool = False) -> dict[str, float]:
        outputs = dict(zip(problem.outputs, problem.truth(x[None])[0].tolist(), strict=True))
        if spoilt or (when == "repeated" and x[0] + x[1] > 1.6):
            return outputs | dict.fromkeys([output] if output else outputs, value)
        sound.append(x)
        return outputs

    for x in problem.start(seed):
        optimizer.add(dict(zip(problem.parameters, x, strict=True)), simulate(x))
    if when != "never":
        x = np.random.default_rng(seed).uniform(0.0 if when == "once" else 0.81, 1.0, problem.dim)
        optimizer.add(dict(zip(problem.parameters, x, strict=True)), simulate(x, spoilt=True))
    alarms = 0
    while trials := optimizer.ask():
        optimizer.tell(trials[0], simulate(np.array(list(trials[0].params.values()))))
        alarms += bool(stand_ins(history))
    first, last = (
        front_of(problem).volume_of(problem.feasible_values(x))
        for x in (problem.start(seed), np.array(sound))
    )
    return {"gain": last - first, "steps with a stand-in": alarms}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cases", nargs="+", default=["bnh", "srn", "tnk", "welded_beam"])
    parser.add_argument("--seeds", nargs="+", type=int, default=range(3))
    parser.add_argument("--scores", type=Path, default=RESULTS / "stand_ins.jsonl")
    options = parser.parse_args()
    logging.getLogger("pesmoc_dist").setLevel(logging.ERROR)
    store = Store(options.scores, "case", "seed", "fault")
    runs = [(c, s, f) for s in options.seeds for c in options.cases for f in (CLEAN, *FAULTS)]
    runs += [(c, s, CLEAN) for s in range(10) for c in DECADES]
    store.complete([{"case": c, "seed": s, "fault": f} for c, s, f in runs], measure)

    table = pd.DataFrame(store.rows())
    gains = table.pivot(index=["case", "seed"], columns="fault", values="gain").dropna()
    kept = gains.div(gains[CLEAN], axis=0)
    rows = [
        {
            "stand-in": fault,
            "share of the clean run's gain": summary(kept[fault]),
            "worst run": f"{kept[fault].min():.2f}",
            f"at least {LEAST_KEPT}": verdict(kept[fault].mean() >= LEAST_KEPT),
        }
        for fault in FAULTS
    ]
    print(markdown(f"Stand-ins, over {len(kept)} runs each", rows))
    clean = table[table["fault"] == CLEAN]
    alarms = clean["steps with a stand-in"].sum()
    print(f"Steps at which a real reading was taken for one, in {len(clean)} clean runs: {alarms}")


if __name__ == "__main__":
    main()
