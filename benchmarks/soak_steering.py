"""Random kills while a job is steered: is an acknowledged request ever lost, or any applied twice or in part?

    python -m benchmarks.soak_steering --rounds 100

Each round forks a job and two commands, which `tell`, `set` and `try`. Each of them is killed just before or
after a randomly chosen step on the disk, which may be in the middle of a write to the journal. The
coordinator is the real one, but its trials need no Ray.
"""

from __future__ import annotations

import argparse
import itertools
import logging
import os
import random
import signal
import tempfile
import threading
import time
import traceback
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import MagicMock

from pesmoc_dist.actors.dispatch import Attempt
from pesmoc_dist.actors.room import Room
from pesmoc_dist.cli.set_ import set_values
from pesmoc_dist.cli.tell import tell_results
from pesmoc_dist.cluster import coordinator
from pesmoc_dist.cluster.stop import Stop
from pesmoc_dist.evaluate.messages import Outcome
from pesmoc_dist.history.evaluations import Trial
from pesmoc_dist.journal import petition
from pesmoc_dist.journal.file import Writer
from pesmoc_dist.journal.run import Run
from pesmoc_dist.journal.view import read_run
from pesmoc_dist.problem import Problem

ROWS, FIRST = 5, 1000  # of a table; and the first request's number, which is also a budget
COMMANDS = ("tell", "set", "try")
FAULTS = ("crashes", "lost", "twice", "in part", "unasked")
PROBLEM = Problem.from_dict(
    {
        "parameters": {"request": {"low": 0, "high": 1e5}, "row": {"low": 0, "high": ROWS}},
        "objectives": {"a": {"goal": "minimize", "reference": 9}},
        "tasks": {"sim": {"cost": 1}},
        "budget": {"evaluations": 1},
        "noise": "none",
    }
)


class Bench:
    """Takes the dispatcher's place, and runs each trial on its thread."""

    def __init__(self, folder: Path, simulate: Callable[[Trial], Outcome]) -> None:
        self.trials, self.room, self.simulate = folder / "trials", Room(folder), simulate
        self.draining, self.started_as = threading.Event(), dict[int, Any]()

    def run(self, trial: Trial, *rest: object) -> Attempt:
        return Attempt.of(self.simulate(trial), None)

    def left_something(self, trial: Trial) -> bool:
        return False

    def make_room(self, parallel: int) -> None:
        pass


def coordinate(
    run: Run, simulate: Callable[[Trial], Outcome], propose: coordinator.Propose, stop: Stop | None = None
) -> None:
    bench: Any = Bench(run.folder, simulate)
    job = coordinator.Coordinator(run, bench, MagicMock(), stop or Stop())
    job.resume()
    job.work(propose)


def _die_within(steps: int, rng: random.Random) -> None:
    left, append = itertools.count(rng.randrange(steps), -1), Writer.append

    def step(last_act: Callable[[], object] = lambda: None) -> None:
        if next(left) == 0:
            last_act()
            os.kill(os.getpid(), signal.SIGKILL)

    def fatal(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*args: Any, **kwargs: Any) -> Any:
            step()
            result = function(*args, **kwargs)
            step()
            return result

        return call

    def tearing(self: Writer, lines: Sequence[bytes]) -> None:
        data = self._line_end + b"".join(lines)
        for _ in lines:
            step(lambda: self.file.write(data[: rng.randrange(len(data))]))
        append(self, lines)

    for name in ("fsync", "rename", "replace", "unlink"):
        setattr(os, name, fatal(getattr(os, name)))
    Writer.append = tearing  # type: ignore[method-assign]


def _fork(work: Callable[[], object], seed: float, steps: int) -> int:
    if pid := os.fork():
        return pid
    try:
        _die_within(steps, random.Random(seed))
        work()
        os._exit(0)
    finally:
        traceback.print_exc()
        os._exit(1)


def _exit_code(pid: int) -> int:
    return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


def _job(out: Path, seconds: float) -> None:
    """It stays for so long, unless trials are due."""

    def propose(history: object, n: int) -> list[Any]:
        time.sleep(seconds)
        return []

    with Run.open(PROBLEM, out) as run:
        coordinate(run, lambda trial: Outcome({"a": 1.0}), propose)


def _ask(out: Path, number: int) -> bool:
    """Whether it was acknowledged."""
    command, rows = COMMANDS[number % len(COMMANDS)], range(ROWS)
    if command == "tell":
        table = out.with_name(f"{number}.csv")
        table.write_text("request,row,a\n" + "".join(f"{number},{row},1\n" for row in rows))
        return bool(tell_results(PROBLEM, out, table))
    if command == "set":
        return bool(set_values(PROBLEM, out, [f"budget.evaluations={number}"]))
    asked = petition.Petition(
        PROBLEM, out, "try", lambda: {"designs": [{"request": number, "row": r} for r in rows]}
    )
    if isinstance(run := asked.submit(), str):
        return True
    with run:  # the command would now simulate them itself
        return any(event.get("request") == asked.id for event in run.events)


def _commands(out: Path, numbers: range) -> None:
    for number in numbers:
        with out.with_name("ledger").open("a") as ledger:
            ledger.write(f"{number} {_ask(out, number)}\n")


def soak(folder: Path, rounds: int, seed: int) -> dict[str, int]:
    """The counts. Those of the `FAULTS` must be 0."""
    out, rng, numbers = folder / "run", random.Random(seed), itertools.count(FIRST, len(COMMANDS))
    coordinator.HEARTBEAT = petition.LOOK_AGAIN = 0.01
    logging.getLogger("pesmoc_dist").disabled = True
    _job(out, 0.0)
    _ask(out, 3)  # so that no fork has anything to import
    codes = Counter[int]()
    for _ in range(rounds):
        job = _fork(lambda: _job(out, 60.0), rng.random(), 120)
        while not petition.running_job(out) and not os.waitid(
            os.P_PID, job, os.WEXITED | os.WNOHANG | os.WNOWAIT
        ):
            time.sleep(0.01)
        spans = [range(first, first + len(COMMANDS)) for first in itertools.islice(numbers, 2)]
        commands = [_fork(partial(_commands, out, span), rng.random(), 90) for span in spans]
        codes.update(map(_exit_code, commands))
        os.kill(job, signal.SIGKILL)
        codes[1] += _exit_code(job) == 1
    _job(out, 0.0)
    return {"commands killed": codes[-signal.SIGKILL], "crashes": codes[1]} | _audit(out)


def _audit(out: Path) -> dict[str, int]:
    run, ledger = read_run(PROBLEM, out), map(str.split, out.with_name("ledger").read_text().splitlines())
    acknowledged = {int(number): answer == "True" for number, answer in ledger}
    rows = Counter(round(e.params["request"]) for e in run.history if e.status == "done")
    for event in run.of_kind("set"):
        rows[event["values"]["budget.evaluations"]] += ROWS
    torn = out / "journal.torn"
    return {
        "acknowledged": sum(acknowledged.values()),
        "recorded by a job": len(run.of_kind("request")),
        "torn lines": len(torn.read_bytes().splitlines()) if torn.exists() else 0,
        "lost": sum(answer and not rows[number] for number, answer in acknowledged.items()),
        "twice": sum(count > ROWS for count in rows.values()),
        "in part": sum(count < ROWS for count in rows.values()),
        "unasked": sum(not answer and rows[number] > 0 for number, answer in acknowledged.items()),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        counts = soak(Path(folder), options.rounds, options.seed)
    print("\n".join(f"{name}: {count}" for name, count in counts.items()))
    raise SystemExit(any(counts[name] for name in FAULTS))


if __name__ == "__main__":
    main()
