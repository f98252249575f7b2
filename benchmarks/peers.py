"""Run the peers on the cases. They need the extra `peers`, here or in the Python named by --python.

    python -m benchmarks.peers optuna botorch ax --cases tnk --seeds 0

stores their gaps, which `python -m benchmarks.quality` then prints beside ours.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import cases, peer_process
from benchmarks.cases import Case
from benchmarks.fronts import front_of
from benchmarks.gap import Array
from benchmarks.store import RESULTS, Row, Store

SCORES = RESULTS / "peers.jsonl"
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


def peer_store(path: Path = SCORES) -> Store:
    return Store(path, "method", "case", "seed")


def add_python_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--python", default=sys.executable, help="a Python that has the extra `peers`")


class Peers:
    """The peers' process, on one thread. It idles while this one works."""

    def __init__(self, python: str) -> None:
        self.python = python
        self.process = subprocess.Popen(
            [python, "-P", peer_process.__file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | ONE_THREAD,
        )

    def propose(self, peer: str, case: Case, seed: int, x: Array, y: Array) -> Row:
        """The next `point`, its `seconds` and `cpu_seconds`, and the peer's `version`."""
        assert self.process.stdin and self.process.stdout
        settings = {
            "seed": seed,
            "reference": front_of(case).reference.tolist(),
            "constrained": case.constraints > 0,
        }
        request = {"peer": peer, "run": f"{case.key} {case.noise} {seed}", "settings": settings}
        with suppress(BrokenPipeError):
            print(
                json.dumps(request | {"x": x.tolist(), "y": y.tolist()}), file=self.process.stdin, flush=True
            )
        if not (answer := self.process.stdout.readline()):
            raise RuntimeError(
                f"{peer} failed in {self.python}. Install the extra `peers`, or name another with --python."
            )
        return dict(json.loads(answer))

    def close(self) -> None:
        self.process.kill()
        self.process.communicate()


def measure(peers: Peers, method: str, case: str, seed: int) -> Row:
    problem, rng = cases.load(case, seed), np.random.default_rng(seed)
    x = problem.start(seed)
    y = problem.observe(x, rng)
    while len(x) < problem.budget:
        answer = peers.propose(method, problem, seed, x, y)
        point = np.array(answer["point"])
        x, y = np.vstack([x, point]), np.vstack([y, problem.observe(point, rng)])
    return {"gap": front_of(problem).gap(problem.feasible_values(x)), "version": answer["version"]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("methods", nargs="+", choices=peer_process.PEERS)
    parser.add_argument("--cases", nargs="+", choices=cases.NAMES, default=cases.SMALL)
    parser.add_argument("--seeds", nargs="+", type=int, default=range(10))
    parser.add_argument("--scores", type=Path, default=SCORES)
    add_python_option(parser)
    options = parser.parse_args()
    store = peer_store(options.scores)
    runs = [
        {"method": method, "case": case, "seed": seed}
        for seed in options.seeds
        for case in options.cases
        for method in options.methods
    ]
    with closing(Peers(options.python)) as peers:
        store.complete(runs, partial(measure, peers))


if __name__ == "__main__":
    main()
