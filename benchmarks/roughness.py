"""How often the front tells an exact but rough simulator from a noisy one, when the config says neither.

python -m benchmarks.roughness cliffs steps noise     runs what is not stored yet, at the defaults
python -m benchmarks.roughness                        only prints the table

The test was developed on seeds below 10. The geared motor needs `modact`.
"""

from __future__ import annotations

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.cases import Case, load
from benchmarks.gap import Array
from benchmarks.runs import Run, Setup
from benchmarks.store import RESULTS, Row, Store
from benchmarks.tables import markdown

RUNS = Store(RESULTS / "roughness.jsonl", "kind", "case", "seed")
SMOOTH, BUDGET, STEPS = ("bnh", "truss2d", "welded_beam", "osy"), 70, 6
KINDS = {  # their cases, and how many seeds
    "cliffs": (SMOOTH, 3),
    "steps": (SMOOTH, 3),
    "fermenter": (("penicillin",), 10),
    "motor": (("actuator",), 3),
    "noise": (SMOOTH, 3),
    "proportional noise": (SMOOTH, 3),
}


def roughened(case: Case, kind: str, rng: np.random.Generator) -> Case:
    """Sizes are relative to each output's spread over the space."""
    truth, normals = case.truth, rng.normal(size=(2, case.dim))
    spread = np.ptp(np.quantile(truth(rng.random((200, case.dim))), [0.16, 0.84], axis=0), axis=0) / 2

    def errors(x: Array) -> Array:
        return rng.normal(size=(len(x), len(spread)))

    changed = {
        "cliffs": lambda x: truth(x) + np.outer(((x - 0.5) @ normals.T > [0.1, -0.2]) @ [0.5, -0.3], spread),
        "steps": lambda x: truth(np.hstack([np.round(x[:, :2] * STEPS).clip(0.5) / STEPS, x[:, 2:]])),
        "noise": lambda x: truth(x) + 0.1 * spread * errors(x),
        "proportional noise": lambda x: truth(x) * np.exp(0.15 * errors(x)),
    }
    return replace(case, truth=changed.get(kind, truth), budget=max(case.budget, BUDGET))


def measure(kind: str, case: str, seed: int) -> Row:
    run = Run(roughened(load(case, seed), kind, np.random.default_rng([seed, 1])), seed, Setup(), None)
    run.advance(run.budget)
    analysis, history = run.search.analysis, run.evaluations
    if analysis.estimated(history).estimates is not None:
        return {"front": "estimates"}
    return {"front": "readings and a warning" if analysis.rough_outputs(history) else "readings"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("kinds", nargs="*", metavar="KIND", help=", ".join(KINDS))
    for kind in parser.parse_args().kinds:
        cases, seeds = KINDS[kind]
        RUNS.complete(
            [{"kind": kind, "case": c, "seed": 10 + s} for c in cases for s in range(seeds)], measure
        )
    runs = pd.DataFrame(RUNS.rows())
    print(
        markdown(
            "Runs by their last front",
            pd.crosstab(runs["kind"], runs["front"]).reset_index().to_dict("records"),
        )
    )


if __name__ == "__main__":
    main()
