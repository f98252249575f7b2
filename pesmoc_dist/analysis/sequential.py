"""Confidence intervals that hold however often one looks at them, and whenever one stops.

Each end misses the truth in at most `RISK` of all sequences of runs, counting every look along the way.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import betaincinv

from pesmoc_dist.numerics import Array

Verdict = Literal["holds", "fails", "undecided"]

RISK = 0.05
FLAWLESS_RISK = 0.04  # the part of it that is spent on sequences without a bad part, as a good design's are
FEWEST_REPEATS = 10  # with fewer, a skewed output's spread is too often underrated
SKEW_ROOM = 6.0  # sd, over the count; with it, waiting times as skewed as exponential ones stay within RISK
HORIZON = 10**7  # parts or repeats, beyond which no forecast is made


class Interval(NamedTuple):
    low: float
    high: float

    def against(self, least: float) -> Verdict:
        """Whether the truth is at least this."""
        return "holds" if self.low >= least else "fails" if self.high < least else "undecided"


def share_interval(parts: int, broken: int, unknown: int = 0, *, tests: int = 1) -> Interval:
    """Of the share of good parts. The `unknown` ones are taken for bad at its low end, and good at its high.

    These are Clopper-Pearson bounds, at a level that depends on the number k of bad parts. For each k, a
    bound passes a given share at one number of parts only. So the levels need only add up over k, which
    1 / (k (k + 1)) does. The high end shares its risk among so many `tests`.
    """
    bad, low, high = broken + unknown, 0.0, 1.0
    if bad < parts:
        level = (RISK - FLAWLESS_RISK) / (bad * (bad + 1)) if bad else FLAWLESS_RISK
        low = float(betaincinv(parts - bad, bad + 1, level))
    if broken:
        high -= float(betaincinv(broken, parts - broken + 1, RISK / tests / (broken * (broken + 1))))
    return Interval(low, high)


def flawless_parts(reliability: float) -> int:
    """The fewest with which a design can be shown to have it."""
    return math.ceil(math.log(FLAWLESS_RISK) / math.log(reliability))


def _half_width(count: int, risk: float) -> float:
    """In sd of the readings: the confidence sequence of the t-test's mixture martingale, with a unit prior.

    It is exact for normal readings, with `risk` for both ends together. Skewed ones need more room, since a
    run without their rare large values underrates both the mean and the spread.
    """
    root = float((risk**2 / (count + 1)) ** (1 / count)) * (count + 1)
    if count < FEWEST_REPEATS or root <= 1:
        return math.inf
    return math.sqrt((count + 1 - root) / (root - 1)) + SKEW_ROOM / count


def mean_interval(count: int, mean: float, sd: float, *, tests: int = 1) -> Interval:
    """Of the mean, from readings whose own sd (over `count`) is `sd`. `tests` is as in `share_interval`."""
    below, above = (_half_width(count, risk) for risk in (RISK, RISK / tests))
    return Interval(
        mean - (below if math.isinf(below) else below * sd),
        mean + (above if math.isinf(above) else above * sd),
    )


def is_rate(readings: Array, limit: float) -> bool:
    """Whether the limit is on how often a flag is raised. A run of equal flags has no spread to go by."""
    return 0 < limit < 1 and bool(np.isin(readings, (0.0, 1.0)).all())


def count_to_settle(count: int, verdict_at: Callable[[int], Verdict]) -> int | None:
    """About the first number above `count` that gives a verdict; None if none within reach does."""
    while count < HORIZON:
        count += 1 + count // 50
        if verdict_at(count) != "undecided":
            return count
    return None


def parts_to_settle(parts: int, broken: float, unknown: float, reliability: float) -> int | None:
    """In all, if further parts are `broken` and `unknown` in these shares."""

    def verdict_at(count: int) -> Verdict:
        return share_interval(count, round(broken * count), round(unknown * count)).against(reliability)

    if parts < (fewest := flawless_parts(reliability)) and round((broken + unknown) * fewest) == 0:
        return fewest
    return count_to_settle(parts, verdict_at)
