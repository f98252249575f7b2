"""Random faults over real runs: is a finished simulation ever lost or run again, or a design blamed?

    python -m benchmarks.soak

`pesmoc run` works on a Ray of two nodes, with its folder on a small tmpfs and a real MLflow server. Its tasks
are a mesh, a command after it, a Python function, and a command that is aborted, then invalid, and then good.
They sleep, never fail in the end, and note their beginnings and ends in a ledger on another disk, against
which the journal is checked. It needs `unshare`.
"""

from __future__ import annotations

import argparse
import contextlib
import json
import os
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import psutil

from benchmarks.soak_rig import Ledger, Line, Rig, until
from benchmarks.store import RESULTS, Row
from benchmarks.tables import machine

# How often each fault is drawn. A coordinator takes the longest to come back.
WEIGHTS = {"coordinator": 2, "evaluator": 4, "runner": 6, "disk": 5, "mlflow": 3, "abort": 4, "between": 3}
IN_NAMESPACE = "PESMOC_SOAK_HAS_OWN_MOUNTS"


class Soak:
    """One run, and the faults that are done to it. Each returns whether it found something to strike."""

    def __init__(self, rig: Rig, name: str, chance: random.Random) -> None:
        self.rig, self.chance = rig, chance
        self.out, self.config = rig.disk / name, rig.write_problem(name)
        self.ledger = Ledger(rig.folder / f"{name}.ledger")
        self.struck: list[tuple[float, str]] = []
        self._killed_functions: set[str] = set()
        self._moment = 0.0  # of the fault in hand
        self._job = self._start(100_000)

    def _start(self, evaluations: int) -> subprocess.Popen[bytes]:
        command = [sys.executable, "-m", "pesmoc_dist.cli", "run", str(self.config), f"--out={self.out}"]
        with self.config.with_suffix(".log").open("a") as log:
            return subprocess.Popen([*command, f"--evaluations={evaluations}"], stdout=log, stderr=log)

    def strike(self) -> None:
        """One fault, at a random moment after the run has shown that it is at work again."""
        begun = len(self.ledger.lines("begin"))
        until(lambda: len(self.ledger.lines("begin")) > begun or self._job.poll() is not None)
        if self._job.poll() is not None:
            raise SystemExit(
                f"The run ended by itself:\n{self.config.with_suffix('.log').read_text()[-3000:]}"
            )
        time.sleep(self.chance.uniform(0, 1))
        [kind] = self.chance.choices(list(WEIGHTS), list(WEIGHTS.values()))
        fault: Callable[[], bool] = getattr(self, kind)
        self._moment = time.time()
        with contextlib.suppress(psutil.Error):  # it had just ended
            if fault():
                self.struck.append((self._moment, kind))

    def coordinator(self) -> bool:
        self._job.kill()
        self._job.wait()
        self._job = self._start(100_000)
        return True

    def _busy_runner(self) -> tuple[str, psutil.Process] | None:
        runners = [(key, process) for key, pid in self.ledger.running() if (process := self.rig.own(pid))]
        return self.chance.choice(runners) if runners else None

    def evaluator(self) -> bool:
        busy = self._busy_runner()
        return busy is not None and _kill_evaluator(busy[1])

    def _await(self, what: str, task: str) -> psutil.Process | None:
        """The runner of the next such line in the ledger, as soon as that is written."""

        def lines() -> list[Line]:
            return [line for line in self.ledger.lines(what) if line.key.startswith(task)]

        before = len(lines())
        until(lambda: len(lines()) > before, pause=0.01)
        self._moment = time.time()
        return self.rig.own(lines()[-1].runner)

    def abort(self) -> bool:
        """Kill the coordinator, the evaluator or the runner, while an aborted solver has yet to exit."""
        runner, victim = self._await("abort", "settle1"), self.chance.randrange(3)
        if runner is None or victim == 0:
            return self.coordinator()
        if victim == 1:
            return _kill_evaluator(runner)
        runner.kill()
        return True

    def between(self) -> bool:
        """Kill the coordinator just before it records a failed attempt, or just after."""
        if self.chance.random() < 0.5:
            before = len(self._events("attempt"))
            until(lambda: len(self._events("attempt")) > before, pause=0.005)
        else:
            self._await("end", "settle2")
            time.sleep(self.chance.uniform(0, 0.05))
        self._moment = time.time()
        return self.coordinator()

    def runner(self) -> bool:
        """A function's trial is spared a second kill, which is rightly taken for the work of its design."""
        if (busy := self._busy_runner()) is None or busy[0] in self._killed_functions:
            return False
        if busy[0].startswith("weigh"):
            self._killed_functions.add(busy[0])
        busy[1].kill()
        return True

    def disk(self) -> bool:
        with self.rig.full_disk():
            time.sleep(self.chance.uniform(0.5, 3))
        return True

    def mlflow(self) -> bool:
        """The other faults go on meanwhile."""
        self.rig.relay.cut_for(self.chance.uniform(1, 10))
        return True

    def finish(self) -> Row:
        """Stop the run, let a last coordinator finish what was begun, and check it."""
        until(lambda: self.ledger.lines("begin")[-1].at > self.struck[-1][0] + 2)
        self._job.terminate()
        self._job.wait()
        self.rig.relay.cut_for(0)
        self._job = self._start(len(self._events("start")))
        if self._job.wait():
            raise SystemExit(
                f"The last resume failed:\n{self.config.with_suffix('.log').read_text()[-3000:]}"
            )
        return self._check()

    def close(self) -> None:
        self._job.kill()
        self._job.wait()

    def _events(self, kind: str) -> list[dict[str, Any]]:
        events = map(json.loads, (self.out / "journal.jsonl").read_text().split("\n")[:-1])
        return [event for event in events if event["event"] == kind]

    def _check(self) -> Row:
        keys = {e["trial"]: f"{e['task']}:{e['params']['x']}" for e in self._events("start")}
        results, ends = self._events("finish"), self.ledger.lines("end")
        causes: dict[int, list[str]] = {}
        for event in self._events("attempt"):
            causes.setdefault(event["trial"], []).append(event["error"][:7])
        done = {keys[e["trial"]].replace("settle", "settle3") for e in results if e["status"] == "done"}
        done |= {
            keys[id].replace("settle", f"settle{n + 1}")
            for id, each in causes.items()
            for n in range(len(each))
        }
        last_begun = {line.key: line.at for line in self.ledger.lines("begin")}
        repeated = [line for line in ends if last_begun[line.key] > line.at]
        wrong = [
            e
            for e in results
            if any(
                f":{v}" not in keys[e["trial"]] for name, v in e["outputs"].items() if name in ("a", "b", "c")
            )
        ]
        wrong += [
            e for e in results if causes.get(e["trial"], []) not in ([], ["aborted"], ["aborted", "valid_i"])
        ]
        return {
            "faults": dict(Counter(kind for _, kind in self.struck)),
            "trials": len(keys),
            "failed attempts recorded": len(self._events("attempt")),
            "attempts cut short": len(self.ledger.lines("begin")) - len(ends),
            "lost": len({line.key for line in ends} - done),
            "run again": len(repeated),
            "blamed on the design": sum(e["status"] == "failed" and not e["blameless"] for e in results),
            "given up, blameless": sum(e["blameless"] for e in results),
            "wrong or recorded twice": len(wrong) + len(results) - len({e["trial"] for e in results}),
            "never recorded": len(keys.keys() - {e["trial"] for e in results}),
            "steps missing or doubled in MLflow": self.rig.mlflow_mistakes(self.out.name, len(results)),
            "faults nearest to each repeat": [self._nearest(line.key, line.at) for line in repeated],
        }

    def _nearest(self, key: str, ended: float) -> str:
        moment, kind = min((s for s in self.struck if s[1] != "mlflow"), key=lambda s: abs(s[0] - ended))
        return f"{key.partition(':')[0]} ended {ended - moment:+.3f} s from a fault of the {kind}"


def _kill_evaluator(runner: psutil.Process) -> bool:
    for process in runner.parents():
        if "".join(process.cmdline()).startswith("ray::Evaluator"):
            process.kill()
            return True
    return False


def soak(rig: Rig, name: str, faults: int, chance: random.Random) -> Row:
    with contextlib.closing(Soak(rig, name, chance)) as run:
        while len(run.struck) < faults:
            run.strike()
        return run.finish()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--runs", type=int, default=2)
    parser.add_argument("--faults", type=int, default=100, help="in each run")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--logs", type=Path, help="a new folder in which to keep the ledgers and the output")
    parser.add_argument("--out", type=Path, default=RESULTS / "soak.json")
    options = parser.parse_args()
    if IN_NAMESPACE not in os.environ:
        unshare = ["unshare", "--mount", *(["--map-root-user"] if os.geteuid() else [])]
        os.execvpe("unshare", [*unshare, *sys.orig_argv], os.environ | {IN_NAMESPACE: "1"})
    chance, runs = random.Random(options.seed), []
    with tempfile.TemporaryDirectory() as folder, Rig((options.logs or Path(folder)).resolve()) as rig:
        for number in range(options.runs):
            runs.append(soak(rig, f"run{number}", options.faults, chance))
            print(json.dumps(runs[-1], indent=2), flush=True)
    options.out.write_text(json.dumps({"runs": runs, "machine": machine()}, indent=2) + "\n")
    harm = ("lost", "run again", "blamed on the design", "wrong or recorded twice", "never recorded")
    sys.exit(any(run[kind] for run in runs for kind in (*harm, "steps missing or doubled in MLflow")))


if __name__ == "__main__":
    main()
