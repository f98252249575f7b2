"""Many workers on one `Optimizer`: how busy it keeps them, and how good a front they find.

    python -m benchmarks.workers [--workers 1000 32] [--evaluations 5000]

The clock is virtual. A simulation takes ten minutes of it on average, and an `ask` or `tell` the CPU time
that it really took, on one thread. The optimiser waits for 50 results (--gather), or half the workers' if
that is fewer. It is told all that have come, and asked for a trial for each idle worker. The wait counts as
idle time; it keeps the benchmark short. The run has no budget, so every worker has a trial to the end.
"""

from __future__ import annotations

import argparse
import heapq
import resource
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import cases
from benchmarks.fronts import front_of
from benchmarks.gap import Array
from benchmarks.runs import describe
from benchmarks.store import RESULTS, Row, Store
from benchmarks.tables import machine, markdown
from pesmoc_dist import Optimizer, Problem, Trial

CASE = cases.Case("c2dtlz2", 10, 2, 1, cases.FIELD["c2dtlz2"].truth)  # its front is the same in any dimension
SHORTEST, LONGEST = 300.0, 900.0  # seconds of a simulation, drawn uniformly
CHECKPOINTS = (250, 500, 1000, 2000, 3000, 5000)
LAST = 1000  # results, over which the final rates are taken


class Cluster:
    """Workers that run an optimiser's trials, on a virtual clock."""

    def __init__(self, workers: int, seed: int) -> None:
        config = describe(CASE, None) | {"seed": seed}
        self.optimizer, self.workers = Optimizer(Problem.from_dict(config)), workers
        self.now, self.rng = 0.0, np.random.default_rng(seed)
        self.running: list[tuple[float, int, Trial]] = []  # a heap, by the time at which each ends
        self.results: list[tuple[float, Array]] = []  # when each design's simulation ended
        self.spans: list[tuple[float, float]] = []  # of every simulation
        self.asks: list[tuple[float, int, float]] = []  # the time, the trials and the CPU seconds

    @contextmanager
    def _on_the_clock(self) -> Iterator[None]:
        began = time.process_time()
        yield
        self.now += time.process_time() - began

    def fill(self) -> None:
        """Give every idle worker a trial."""
        asked_at = self.now
        with self._on_the_clock():
            trials = self.optimizer.ask(self.workers - len(self.running))
        self.asks.append((asked_at, len(trials), self.now - asked_at))
        for trial in trials:
            self.spans.append((self.now, self.now + self.rng.uniform(SHORTEST, LONGEST)))
            heapq.heappush(self.running, (self.spans[-1][1], trial.id, trial))

    def collect(self, at_least: int) -> None:
        """Wait for that many results, and tell all that have come by then."""
        self.now = max(self.now, heapq.nsmallest(at_least, self.running)[-1][0])
        while self.running and self.running[0][0] <= self.now:
            ended, _, trial = heapq.heappop(self.running)
            x = np.array([trial.params[name] for name in CASE.parameters])
            outputs = dict(zip(CASE.outputs, CASE.truth(x[None])[0].tolist(), strict=True))
            self.results.append((ended, x))
            with self._on_the_clock():
                self.optimizer.tell(trial, outputs)

    def rates(self, since: float) -> Row:
        """The share of the workers' time spent simulating, and proposals a CPU second."""
        starts, ends = np.clip(self.spans, since, self.now).T
        _, trials, seconds = np.array([ask for ask in self.asks if ask[0] >= since] or self.asks[-1:]).T
        return {
            "busy": float((ends - starts).sum() / (self.workers * (self.now - since))),
            "proposals a second": float(trials.sum() / seconds.sum()),
            "trials an ask": float(trials.mean()),
        }


def measure(workers: int, evaluations: int, gather: int, seed: int) -> Row:
    cluster = Cluster(workers, seed)
    with threadpool_limits(1):
        while len(cluster.results) < evaluations:
            cluster.fill()
            cluster.collect(min(gather, max(workers // 2, 1)))
    times, x = (np.array(column) for column in zip(*cluster.results, strict=True))
    counts = [*(count for count in CHECKPOINTS if count < evaluations), evaluations]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {
        "whole run": cluster.rates(0.0),
        "at the end": cluster.rates(times[max(len(times) - LAST, 0)]),
        "checkpoints": [
            {
                "results": n,
                "hours": times[n - 1] / 3600,
                "gap": front_of(CASE).gap(CASE.feasible_values(x[:n])),
            }
            for n in counts
        ],
        "megabytes": round(peak / 1e6),
        "machine": machine(),
    }


def tables(rows: list[Row]) -> str:
    rates = [
        {
            "workers": row["workers"],
            "over": part,
            **{name: f"{value:.3g}" for name, value in row[part].items()},
        }
        for row in rows
        for part in ("whole run", "at the end")
    ]
    fronts = [
        {"workers": row["workers"]}
        | {str(each["results"]): f"{each['gap']:.2f} ({each['hours']:.1f} h)" for each in row["checkpoints"]}
        for row in rows
    ]
    return f"{markdown('Rates', rates)}\n{markdown('The evaluated gap after so many results', fronts)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--workers", nargs="*", type=int, default=[1000, 32])
    parser.add_argument("--evaluations", type=int, default=5000)
    parser.add_argument("--gather", type=int, default=50, help="results to wait for before each ask")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--scores", type=Path, default=RESULTS / "workers.jsonl")
    options = parser.parse_args()
    settings = {"evaluations": options.evaluations, "gather": options.gather, "seed": options.seed}
    store = Store(options.scores, "workers", *settings)
    store.complete([{"workers": workers, **settings} for workers in options.workers], measure)
    print(tables(store.rows()))


if __name__ == "__main__":
    main()
