"""What simulations of one design show, without any model: its margins in each case, and a verdict.

Values come as an array (parts, cases, outputs) in the user's units, with NaN where a simulation gave none.
A *part* is one draw of the scatter, the uncertain inputs and the seeds, run in every case.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from pesmoc_dist.analysis.sequential import (
    FEWEST_REPEATS,
    Interval,
    Verdict,
    count_to_settle,
    is_rate,
    mean_interval,
    parts_to_settle,
    share_interval,
)
from pesmoc_dist.numerics import Array
from pesmoc_dist.problem import Output, Problem
from pesmoc_dist.problem.records import MEAN, WORST

# What differs from one part to the next: nothing, the readings alone, or the inputs.
Kind = Literal["exact", "repeats", "parts"]


class Check(NamedTuple):
    """One end of one constraint in one case, or in their mean."""

    output: Output
    kind: str  # min or max
    limit: float
    case: str | None
    values: Array  # of the parts that gave one

    @property
    def rooms(self) -> Array:
        """Negative where the limit is broken."""
        return (self.values - self.limit) * (1 if self.kind == "min" else -1)


class CaseMargin(NamedTuple):
    output: str
    kind: str
    limit: float
    case: str | None
    value: float | None  # of the worst part; of repeats, their mean
    room: float | None
    broken: int  # parts or repeats
    interval: Interval | None = None  # of the room, if that is a noisy mean's


@dataclass(frozen=True)
class Finding:
    """What some parts show.

    Attributes:
        broken: The parts that break a limit.
        unknown: The others that lack a value.
        share: The interval of the share of good parts, if they differ.
        needed: About how many parts in all would give a verdict; None if it has one, or no number would.
    """

    verdict: Verdict
    kind: Kind
    parts: int
    broken: int
    unknown: int
    share: Interval | None
    needed: int | None
    margins: list[CaseMargin]
    objectives: dict[str, float]


def joined(values: Array, output: Output, over: str, problem: Problem) -> Array:
    """One output's values (..., cases) as one. The worst of a constraint alone is the nearest to a limit."""
    conditions = problem.conditions
    if over == MEAN:
        weighty = conditions.weights > 0
        return np.asarray(values[..., weighty] @ conditions.weights[weighty])
    if over != WORST:
        return values[..., conditions.number_named(over)]
    inner = output.sign * values
    badness = inner if output.objective else np.maximum(output.low - inner, inner - output.high)
    return np.take_along_axis(values, badness.argmax(-1)[..., None], -1)[..., 0]


def _columns(values: Array, problem: Problem) -> Iterator[tuple[Output, str | None, Array]]:
    """Each constraint's values by part, in each case that it is about."""
    names: list[str | None] = [case.name for case in problem.conditions.cases]
    for output, own in zip(problem.outputs, np.moveaxis(values, 2, 0), strict=True):
        if not output.constraint:
            continue
        if names and output.limit_over != WORST:
            yield output, output.limit_over, joined(own, output, output.limit_over, problem)
        else:
            yield from ((output, name, column) for name, column in zip(names or [None], own.T, strict=True))


def _checks(values: Array, problem: Problem) -> list[Check]:
    return [
        Check(output, kind, limit, case, column)
        for output, case, column in _columns(values, problem)
        for kind, limit in output.thresholds.items()
    ]


def _known(check: Check) -> Check:
    return check._replace(values=check.values[~np.isnan(check.values)])


def _margin(check: Check, interval: Interval | None = None) -> CaseMargin:
    value = room = None
    if len(rooms := check.rooms):
        value = float(check.values.mean() if interval else check.values[rooms.argmin()])
        room = float(rooms.mean() if interval else rooms.min())
    broken = int((rooms < 0).sum())
    return CaseMargin(check.output.name, check.kind, check.limit, check.case, value, room, broken, interval)


def _objectives(values: Array, problem: Problem, kind: Kind) -> dict[str, float]:
    """Noise is averaged within a case, and scatter after the cases are joined."""
    found = {}
    for o, output in enumerate(problem.objectives):
        own = values[..., o]
        own = own[~np.isnan(joined(own, output, output.over, problem))]
        if len(own):
            own = own.mean(0, keepdims=True) if kind == "repeats" else own
            found[output.name] = float(joined(own, output, output.over, problem).mean())
    return found


class _Means:
    """The limits on outputs' means. All must hold, so only `fails` has to share its risk among them."""

    def __init__(self, checks: list[Check], noisy: Collection[str]) -> None:
        self.checks = checks
        self.noisy = [any(part in noisy for part in check.output.parts) for check in checks]
        self._moments = [(c.rooms.mean(), c.rooms.std()) if len(c.values) else (0.0, 0.0) for c in checks]
        self._rates = [is_rate(check.values, check.limit) for check in checks]

    def interval(self, i: int, count: int) -> Interval:
        """Of a check's room, from so many readings like its own."""
        check, (mean, sd), tests = self.checks[i], self._moments[i], sum(self.noisy)
        if not len(check.values):
            return Interval(-np.inf, np.inf)
        if not self.noisy[i]:
            return Interval(*[float(check.rooms.min())] * 2)
        if not self._rates[i]:
            return mean_interval(count, float(mean), float(sd), tests=tests)
        wanted = check.limit if check.kind == "min" else 1 - check.limit
        low, high = share_interval(count, round(count * (1 - wanted - mean)), tests=tests)
        return Interval(low - wanted, high - wanted)

    def verdict(self, parts: int, count: int | None = None) -> Verdict:
        """Of these `parts`; with a `count`, as if there were that many."""
        found = {self.interval(i, count or len(c.values)).against(0.0) for i, c in enumerate(self.checks)}
        enough = (count or parts) >= FEWEST_REPEATS
        return "fails" if "fails" in found else "holds" if found <= {"holds"} and enough else "undecided"

    def margins(self) -> list[CaseMargin]:
        return [
            _margin(check, self.interval(i, len(check.values)) if self.noisy[i] else None)
            for i, check in enumerate(self.checks)
        ]


def judge(values: Array, problem: Problem, kind: Kind, noisy: Collection[str] = ()) -> Finding:
    """`noisy` names the measured outputs whose readings are not the truth."""
    parts, checks, reliability = len(values), _checks(values, problem), problem.conditions.reliability
    is_broken = np.any([np.zeros(parts, bool), *(check.rooms < 0 for check in checks)], axis=0)
    lacking = np.isnan(values).any((1, 2))
    broken, unknown = int(is_broken.sum()), int((lacking & ~is_broken).sum())
    checks = list(map(_known, checks))
    margins, share = list(map(_margin, checks)), None
    verdict: Verdict
    if kind == "parts":
        verdict = (share := share_interval(parts, broken, unknown)).against(reliability)
        shares = broken / max(parts, 1), unknown / max(parts, 1)
        needed = parts_to_settle(parts, *shares, reliability) if verdict == "undecided" else None
    elif kind == "exact":
        verdict = "fails" if broken else "holds" if parts and not unknown else "undecided"
        needed = None if parts else 1
    else:
        means, broken, unknown = _Means(checks, noisy), int((is_broken & ~lacking).sum()), int(lacking.sum())
        margins, verdict, needed = means.margins(), means.verdict(parts), None
        if unknown:  # the mean of an output that is sometimes missing is not known
            verdict = "fails" if verdict == "fails" else "undecided"
        elif verdict == "undecided":
            few = parts < FEWEST_REPEATS
            needed = FEWEST_REPEATS if few else count_to_settle(parts, lambda n: means.verdict(parts, n))
    objectives = _objectives(values, problem, kind)
    return Finding(verdict, kind, parts, broken, unknown, share, needed, margins, objectives)


def is_futile(finding: Finding, reliability: float) -> bool:
    """Whether failed simulations stand in the way of any verdict, so that more would be wasted."""
    if finding.verdict != "undecided" or finding.needed is not None or not finding.unknown:
        return False
    if finding.kind != "parts":
        return True
    at_worst = share_interval(finding.parts, finding.broken + finding.unknown)
    return finding.parts >= FEWEST_REPEATS and at_worst.against(reliability) == "fails"
