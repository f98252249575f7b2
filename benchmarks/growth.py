"""How a proposal's time and memory grow, on one thread.

    python -m benchmarks.growth history [--python PYTHON_WITH_PEERS]     with the number of evaluations
    python -m benchmarks.growth batch                                    with the size of a batch

A history is uniformly drawn, and measured in a process of its own once the code is loaded. The first
proposal fits the models from nothing; each later one follows one new result.
"""

from __future__ import annotations

import argparse
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import cases
from benchmarks.fronts import front_of
from benchmarks.peers import Peers, add_python_option
from benchmarks.runs import Run, Setup
from benchmarks.store import RESULTS, Row, Store
from benchmarks.tables import machine, markdown, verdict

SEED, LATER = 0, 5
BATCH, BATCHES, MOST_SINGLES = 16, 3, 6


def time_optuna(python: str, run: Run, size: int) -> list[float]:
    x, y = run.history()
    with closing(Peers(python)) as peers:
        peers.propose("optuna", run.case, SEED + 1, x[:10], y[:10])  # loads its code
        return [
            peers.propose("optuna", run.case, SEED, x[:n], y[:n])["cpu_seconds"] for n in range(size, len(x))
        ]


def time_history(python: str, optuna_up_to: int, case: str, size: int) -> Row:
    problem = cases.load(case, SEED)
    reference = front_of(problem).reference
    with threadpool_limits(1):
        Run(problem, SEED, Setup("pesmoc"), reference).step()  # loads the code
        start = np.random.default_rng(SEED).random((size, problem.dim))
        run = Run(problem, SEED, Setup(budget=2 * size), reference, start)
        for _ in range(1 + LATER):
            run.step()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    optuna = time_optuna(python, run, size) if size <= optuna_up_to else []
    return {"ours": run.cpu_seconds, "optuna": optuna, "megabytes": round(peak / 1e6), "machine": machine()}


def history_table(options: argparse.Namespace) -> str:
    def apart(case: str, size: int) -> Row:
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            return process.submit(
                partial(time_history, options.python, options.optuna_up_to), case, size
            ).result()

    store = Store(options.results / "history.jsonl", "case", "size")
    store.complete([{"case": c, "size": n} for c in options.cases or ["prior"] for n in options.sizes], apart)
    lines = []
    for row in sorted(store.rows(), key=lambda row: (row["case"], row["size"])):
        line = {"case": row["case"], "evaluations": row["size"], "peak MB": row["megabytes"]}
        for name in ("ours", "optuna"):
            if times := row[name]:
                line |= {f"{name}, first": f"{times[0]:.2f}", f"{name}, later": f"{np.mean(times[1:]):.2f}"}
        lines.append(line)
    return markdown(f"CPU seconds of the first proposal, and the mean of {LATER} later ones", lines)


def time_batch(case: str) -> Row:
    """Two runs over the same evaluations. The first batch, which starts the models, is left out of both."""
    problem, seconds = cases.load(case, SEED), {}
    budget = len(problem.start(SEED)) + BATCH * BATCHES
    for name, size in {"single": 1, "batch": BATCH}.items():
        run = Run(problem, SEED, Setup(budget=budget, batch=size), front_of(problem).reference)
        with threadpool_limits(1):
            run.advance(budget)
        seconds[name] = size * float(np.mean(run.cpu_seconds[BATCH // size :]))
    return seconds | {"machine": machine()}


def batch_table(options: argparse.Namespace) -> str:
    store = Store(options.results / "batch.jsonl", "case")
    store.complete([{"case": case} for case in options.cases or ["prior", "prior_noisy", "osy"]], time_batch)
    lines = [
        {
            "case": row["case"],
            "one proposal": f"{row['single']:.2f}",
            f"a batch of {BATCH}": f"{row['batch']:.2f}",
            "ratio": f"{row['batch'] / row['single']:.1f}",
            f"at most {MOST_SINGLES}": verdict(row["batch"] <= MOST_SINGLES * row["single"]),
        }
        for row in store.rows()
    ]
    return markdown("Mean CPU seconds, the update of the models included", lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["history", "batch"])
    parser.add_argument("--cases", nargs="+", choices=cases.NAMES)
    parser.add_argument("--sizes", nargs="+", type=int, default=[100, 500, 1000, 2000])
    parser.add_argument("--optuna-up-to", type=int, default=500, help="0 leaves Optuna out")
    parser.add_argument("--results", type=Path, default=RESULTS, help="the folder of the stored runs")
    add_python_option(parser)
    options = parser.parse_args()
    print(history_table(options) if options.part == "history" else batch_table(options))


if __name__ == "__main__":
    main()
