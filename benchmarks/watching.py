"""What `abort_if` costs on a large log: the time to notice its last line, and the memory.

python -m benchmarks.watching [--megabytes 1000]
"""

from __future__ import annotations

import argparse
import resource
import tempfile
import time
from pathlib import Path

from benchmarks.tables import machine, markdown
from pesmoc_dist import Problem
from pesmoc_dist.actors.task_specs import build_program, trial_request
from pesmoc_dist.evaluate.watch import Watch

ROW, LAST = "12 0.25 0.002 17.5\nsolved the step, p = 1.5\n", "13 9e9 0.002 17.5\nsolved the step, p = 9e9\n"
PATTERN = {"pattern": r"p = (\S+)"}
TASKS: dict[str, dict[str, object]] = {
    "a pattern's last value": {"read": {"p": PATTERN}},
    "a pattern's greatest value": {"read": {"p": PATTERN | {"take": "max"}}},
    "the mean of a column's last 50 values": {"read": {"p": {"column": 2, "take": "mean", "last": 50}}},
    "a printed name": {},
    "a printed text": {"abort_if": [{"prints": "9e9"}]},
}


def seconds_to_notice(task: dict[str, object], folder: Path) -> tuple[float, float]:
    """CPU time: with all of the log unread, and for a look when nothing is new."""
    config = {"parameters": {"x": {"low": 0, "high": 1}}, "objectives": {"y": "minimize"}}
    problem = Problem.from_dict(config | {"tasks": {"t": {"command": "true", "abort_if": "p > 1e6"} | task}})
    watch = Watch(build_program(problem).tasks["t"], trial_request(problem, "t", {"x": 0.5}, folder))
    began = time.process_time()
    while not watch.look():
        assert watch.behind, "the last line was missed"
    noticed = time.process_time()
    for _ in range(100):
        watch.look()
    return noticed - began, (time.process_time() - noticed) / 100


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--megabytes", type=int, default=1000)
    megabytes, rows = parser.parse_args().megabytes, []
    with tempfile.TemporaryDirectory() as folder:
        with Path(folder, "stdout.log").open("w") as log:
            log.writelines([*[ROW * (10**6 // len(ROW))] * megabytes, LAST])
        for name, task in TASKS.items():
            whole, idle = seconds_to_notice(task, Path(folder))
            rows.append(
                {"watched": name, "whole log": f"{whole:.1f} s", "idle look": f"{1000 * idle:.2f} ms"}
            )
    print(markdown(f"A log of {megabytes:,} MB with a value in every other line", rows))
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB. {machine()}")


if __name__ == "__main__":
    main()
