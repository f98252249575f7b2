"""How often `pesmoc verify` is wrong, and how many runs it takes.

    python -m benchmarks.verdicts

The first table goes through verify's own draws, trials and verdict, without Ray. The others simulate only its
statistics, for the worst user: they look after every part, go on for as long as the tables say, and stop only
at the verdict that they hope for.
"""

from __future__ import annotations

import argparse
import bisect
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri

from benchmarks.tables import markdown
from pesmoc_dist import Problem
from pesmoc_dist.analysis.sequential import Verdict, flawless_parts, mean_interval, share_interval
from pesmoc_dist.cluster.beyond_budget import Parts
from pesmoc_dist.journal.verification import Verification
from pesmoc_dist.journal.view import RunView
from pesmoc_dist.numerics import Array

RELIABILITIES = (0.9, 0.99, 0.999)
PATIENCE = 100  # times the default number of parts
REPEATS = 2000
JUST_MISSING = 1.001  # times the allowed share of bad parts
Draw = Callable[[np.random.Generator, tuple[int, int]], Array]
# With a mean of 0 and an sd of 1. The long tail points towards an upper limit, which is the dangerous way.
SHAPES: dict[str, Draw] = {
    "normal": lambda rng, size: rng.normal(size=size),
    "uniform": lambda rng, size: rng.uniform(-(3**0.5), 3**0.5, size),
    "gamma, skewness 1": lambda rng, size: (rng.gamma(4, size=size) - 4) / 2,
    "exponential, skewness 2": lambda rng, size: rng.exponential(size=size) - 1,
    "lognormal, skewness 6": lambda rng, size: (
        (rng.lognormal(size=size) - np.e**0.5) / (np.e**2 - np.e) ** 0.5
    ),
}


def rod(reliability: float) -> tuple[Problem, float]:
    """It breaks where a normal load exceeds its normal strength. With the strength that just misses."""
    config = {
        "parameters": {"strength": {"low": 0, "high": 20, "scatter": 0.3}},
        "uncertain": {"load": {"mean": 10, "sd": 0.4}},
        "reliability": reliability,
        "objectives": {"strength": "minimize"},
        "constraints": {"reserve": {"min": 0}},
    }
    return Problem.from_dict(config), 10 - 0.5 * float(ndtri((1 - reliability) * JUST_MISSING))


def default_verdict(problem: Problem, strength: float, seed: int) -> Verdict:
    """Of a call without --runs, whose trials all run at once."""
    run = RunView(problem, Path())
    run.apply(opened := {"event": "open", "command": "verify", "config": {"seed": seed}, "elapsed": 0})
    event = {"design": {"strength": strength}, "constants": {}, "first": 0, "noisy": []}
    parts = Parts(run, verification := Verification(run, event, opened), None)
    for id, each in enumerate(parts.propose(run.history, parts.most)):
        run.began_under[id] = opened
        run.history.start(each.params, each.task, each.move, id)
        run.history.finish(id, {"reserve": each.params["strength"] - each.params["load"]})
    return verification.look(run.history).finding.verdict


def whole_table(designs: int) -> pd.DataFrame:
    rows = {}
    for reliability, count in ((0.9, designs // 2), (0.99, designs // 10)):
        problem, strength = rod(reliability)
        holds = np.mean([default_verdict(problem, strength, seed) == "holds" for seed in range(count)])
        rows[f"reliability {reliability}"] = {
            "designs just below it": f"{count:,}",
            "`holds`": f"{holds:.1%}",
            "standard error": f"{(holds * (1 - holds) / count) ** 0.5:.1%}",
        }
    return pd.DataFrame(rows).T


def _first(holds: Callable[[int], bool], low: int, high: int) -> int:
    """The first count in this range at which something that stays true is true."""
    return low + bisect.bisect_left(range(low, high), True, key=holds)


def parts_until(
    verdict: Verdict, reliability: float, bad_share: float, designs: int, rng: np.random.Generator
) -> Array:
    """For each design, the number of parts at which it first gets that verdict; infinity if it never does."""
    most = PATIENCE * flawless_parts(reliability)
    found, since = np.full(designs, np.inf), np.zeros(designs)
    for bad in range(most):
        until = since + rng.geometric(bad_share, designs)  # the next bad part's number

        def gives(parts: int, bad: int = bad) -> bool:
            given = share_interval(parts, bad).against(reliability)
            return given == "holds" if verdict == "holds" else given != "fails"

        edge = _first(gives, max(bad, 1), most + 1)
        at = np.maximum(since, edge) if verdict == "holds" else np.where(since < edge, since, np.inf)
        found = np.minimum(found, np.where((at < until) & (at <= most) & (at > 0), at, np.inf))
        if ((since := until) > np.minimum(found, most)).all():
            break
    return found


def repeats_until(verdict: Verdict, readings: Array) -> Array:
    """The same for readings (designs, repeats) whose mean must be at most 0."""
    counts = np.arange(1, readings.shape[1] + 1)
    widths = np.array([mean_interval(int(count), 0.0, 1.0).high for count in counts])
    means = readings.cumsum(1) / counts
    sds = np.sqrt(np.maximum((readings**2).cumsum(1) / counts - means**2, 1e-300))
    gives = (-means if verdict == "holds" else means) > widths * sds
    return np.where(gives.any(1), gives.argmax(1) + 1, np.inf)


def _share(found: Array) -> str:
    return f"{np.isfinite(found).mean():.1%}"


def _runs(found: Array) -> str:
    return "{:,.0f} ({:,.0f})".format(*np.quantile(found, [0.5, 0.9], method="higher"))


def scatter_table(designs: int, rng: np.random.Generator) -> pd.DataFrame:
    columns = {}
    for reliability in RELIABILITIES:
        allowed = 1 - reliability
        column = {
            "default parts": f"{flawless_parts(reliability):,}",
            "`holds`, just below the reliability": _share(
                parts_until("holds", reliability, allowed * JUST_MISSING, designs, rng)
            ),
            "`fails`, just above it": _share(
                parts_until("fails", reliability, allowed * 0.999, designs, rng)
            ),
        }
        for factor in (0.01, 0.1, 0.25, 0.5, 2, 5):
            verdict: Verdict = "holds" if factor < 1 else "fails"
            found = parts_until(verdict, reliability, allowed * factor, designs, rng)
            column[f"parts until `{verdict}`, with {factor:g} times the allowed bad share"] = _runs(found)
        columns[f"reliability {reliability}"] = column
    return pd.DataFrame(columns)


def noise_table(designs: int, rng: np.random.Generator) -> pd.DataFrame:
    rows = {}
    for name, draw in SHAPES.items():
        noise = draw(rng, (designs, REPEATS))
        rows[name] = {"`holds`, just beyond the limit": _share(repeats_until("holds", noise + 1e-3))} | {
            f"repeats, {room:g} sd inside": _runs(repeats_until("holds", noise - room))
            for room in (2, 1, 0.5, 0.25)
        }
    return pd.DataFrame(rows).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--designs", type=int, default=10_000, help="for each figure")
    designs = parser.parse_args().designs
    print("Counts are medians, with the 90th percentile in brackets.")
    tables = {
        "The default call": whole_table(designs),
        "Scatter": scatter_table(designs, np.random.default_rng(0)),
        "Noise": noise_table(designs, np.random.default_rng(0)),
    }
    for title, table in tables.items():
        print(f"\n{markdown(title, table.reset_index(names='').to_dict('records'))}")


if __name__ == "__main__":
    main()
