"""The PESMOC paper's experiment, on Ray and logged to MLflow. The same command resumes it.

    python jobs/paper.py --workers 8
    python -m benchmarks.paper_report      its tables and plots

The driver needs a checkout of the project, for `benchmarks/`. Workers need only the package.
"""

from __future__ import annotations

import argparse
import signal
import sys
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path

import cloudpickle

import pesmoc_dist

# `ray submit` uploads this file alone; the checkout is then the working folder or the package's own.
sys.path += [
    str(Path(__file__).resolve().parents[1]),
    str(Path.cwd()),
    str(Path(pesmoc_dist.__file__).parents[1]),
]

import benchmarks
from benchmarks import paper
from benchmarks.gap import FrontBeaten, TrueFront, read_fronts
from benchmarks.pool import map_on_ray
from benchmarks.store import Row
from pesmoc_dist.evaluate.cpus import usable_cpus
from pesmoc_dist.tracking.tracker import ParentRun


def log_means(tracker: ParentRun, rows: list[Row], fronts: Mapping[str, TrueFront]) -> None:
    """Curves over the evaluations: each measure's mean over the problems, and its standard error."""
    groups = paper.scores(rows, fronts).groupby(["method", "noise", "evaluations"])
    for (method, noise, evaluations), runs in groups:
        measures, name = runs[list(paper.MEASURES)], f"{method}/noise {noise:g}"
        metrics = {f"{name}/{measure}": mean for measure, mean in measures.mean().items()}
        metrics |= {f"{name}/{measure}_se": error for measure, error in measures.sem().dropna().items()}
        tracker.log_metrics(metrics, step=evaluations)


def run_missing(options: argparse.Namespace, fronts: Mapping[str, TrueFront], tracker: ParentRun) -> int:
    """Returns how many runs failed. A failure costs that run alone."""
    store = paper.score_store(options.scores)
    runs = store.missing(
        paper.plan(options.methods, options.problems, options.extra_problems, options.budget)
    )
    if not runs:
        return 0
    cloudpickle.register_pickle_by_value(benchmarks)
    answers = map_on_ray(
        lambda run: paper.measure(fronts[f"prior{run['problem']}"], **run),
        runs,
        options.workers,
        options.address,
    )
    failures, stored = 0, len(store.rows())
    with closing(answers):
        for count, (run, answer) in enumerate(answers, 1):
            name = f"[{count}/{len(runs)}] problem {run['problem']}, noise {run['noise']:g}, {run['method']}"
            if isinstance(answer, Exception):
                failures += 1
                print(f"{name} failed: {answer}", file=sys.stderr, flush=True)
                continue
            store.add(run | answer)
            stored += 1
            try:
                last = paper.scores([run | answer], fronts).iloc[-1]
            except FrontBeaten as error:  # raised again at the end, so that the other runs go on
                print(f"{name}: {error}", file=sys.stderr, flush=True)
                continue
            tracker.log_metrics(
                {"problem": run["problem"], f"runs/{run['method']}": last["paper"]}, step=stored
            )
            print(f"{name}: gap {last['paper']:.2f} in {answer['cpu_seconds']} s", flush=True)
    return failures


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--workers", type=int, default=usable_cpus(), help="runs at once, on one thread each")
    parser.add_argument(
        "--address", help="a Ray cluster to join; by default RAY_ADDRESS, else a Ray of its own"
    )
    parser.add_argument("--methods", nargs="+", choices=paper.METHODS, default=list(paper.METHODS))
    parser.add_argument("--problems", type=int, default=paper.PROBLEMS)
    parser.add_argument(
        "--extra-problems", type=int, default=paper.EXTRA_PROBLEMS, help="for methods that the paper lacks"
    )
    parser.add_argument("--budget", type=int, default=paper.CHECKPOINTS[-1], help="evaluations a run")
    parser.add_argument("--scores", type=Path, default=paper.SCORES, help="where finished runs are stored")
    options = parser.parse_args()
    if (
        options.workers < 1
        or options.budget < paper.CHECKPOINTS[0]
        or not 0 < options.problems <= paper.PROBLEMS
    ):
        parser.error(f"give at least 1 worker, a budget of 10 or more, and 1 to {paper.PROBLEMS} problems")
    return options


def main() -> None:
    options, fronts = parse(), read_fronts(paper.FRONTS)
    if len(fronts) < options.problems:
        sys.exit(f"Only {len(fronts)} true fronts are stored. Run python -m benchmarks.prior_fronts first.")
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    with ParentRun("paper", key=f"{options.scores.resolve()} {options.budget}") as tracker:
        tracker.log_params({"budget": options.budget, "checkpoints": paper.CHECKPOINTS})
        failures = run_missing(options, fronts, tracker)
        rows = [row for row in paper.score_store(options.scores).rows() if row["budget"] == options.budget]
        if rows:
            tracker.log_artifact(options.scores)
            log_means(tracker, rows, fronts)
        if failures:
            raise RuntimeError(f"{failures} runs failed. The same command tries them again.")


if __name__ == "__main__":
    main()
