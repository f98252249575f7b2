"""One drawn function's best designs, under the limits as they are and with one of them loosened.

An *aim* is one objective, with ceilings on the others. Each search for the aims' best designs remembers all
that it has tried, so the optimisers only propose. The search under the true limits then starts again from
whatever a looser one has found, which keeps luck from passing for a gain.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from pesmoc_dist.acquisition.robust.sample import LOG_EVEN, Query, RobustSample
from pesmoc_dist.model.beliefs import drawn_beliefs
from pesmoc_dist.model.conditions import Believe, Cases, assess
from pesmoc_dist.numerics import Array, Mask, moves
from pesmoc_dist.problem.space.parameters import Numeric

LOOSENING = 106  # a stream of random numbers
SD = 0.01  # that a drawn function is given, since `assess` works out only the leads that are in doubt
STEP = 1e-3  # of finite differences; paths have single precision
INSIDE = 2e-5  # of a limit, where SLSQP aims, since it ends a little to either side
ACTIVE, NEAR = 1e-3, 0.3  # margins within which a limit may bind: by itself, and with others under scatter
CHILDREN, ITERATIONS, RIVALS = 16, 25, 2
FAR = 10.0  # a margin that stands for any larger one


class Looser(NamedTuple):
    """One end of a limit, with the level that it moves to. Both are as `TrainingData.limits` has them."""

    output: int
    end: int  # 0 for the lower one, 1 for the upper one
    level: float


class Plan(NamedTuple):
    seeds: Array  # designs to start from
    places: Array  # designs of the front, whose objectives give the ceilings
    ceilings: Array  # (K,) that hold at an objective's best end
    loosers: Sequence[Looser]
    cases: Sequence[Cases]
    exact: Mask
    draws: int
    generations: int
    most: int  # loosers that are searched under

    @property
    def aims(self) -> list[tuple[int, int | None]]:
        """Objectives, each with a place or else None for its best end."""
        return [(k, place) for k in range(len(self.ceilings)) for place in (None, *range(len(self.places)))]


class Outcome(NamedTuple):
    """Minimised values are NaN where no design was found, or none was sought."""

    ceilings: Array  # (aims, K)
    before: Array  # (aims,)
    after: Array  # (loosers, aims)
    designs: Array  # (loosers, aims, d)
    pressed: Mask  # (loosers, aims)


class Judged(NamedTuple):
    x: Array
    values: Array  # (n, K)
    margins: Array  # (n, m): of each end of each limit, of all together, of success, and of `require`
    allowed: Mask


class _Search:
    def __init__(
        self,
        sample: RobustSample,
        believe: Believe,
        plan: Plan,
        rng: np.random.Generator,
        looser: Looser | None = None,
    ) -> None:
        self.sample, self.believe, self.plan, self.rng = sample, believe, plan, rng
        self.space, self.models = sample.data.space.without_limits(), copy.copy(sample.models)
        limits = sample.data.limits.copy()
        self.ends = [(o, end) for o, end in np.argwhere(np.isfinite(limits)).tolist()]
        self.dropped = looser if looser and np.isinf(looser.level) else None
        if looser and not self.dropped:
            limits[looser.output, looser.end] = looser.level
        self.models.data = replace(sample.data, limits=limits)
        self.gap_scales = np.abs(self.space.gaps(plan.seeds)).max(0) + 1e-9
        self.tried: list[Judged] = []

    def _certain(self, o: int, points: Array) -> tuple[Array, Array]:
        values = self.believe(o, points)[0]
        if self.dropped and self.dropped.output == o:
            values = np.full_like(values, -np.sign(self.dropped.level) * FAR / SD)
        return values, np.full_like(values, SD)

    def judge(self, x: Array) -> Judged:
        found = assess(self.models, self._certain, x, self.plan.cases, {})
        leads = np.full((len(x), len(self.ends) + 1), FAR / SD)
        for limit in found.limits:
            column = self.ends.index((limit.output, int(limit.side > 0)))
            leads[:, column] = np.minimum(leads[:, column], limit.leads.min(1))
        if self.sample.data.deviating.any():
            leads[:, -1] = np.minimum(found.joint_lead, leads.min(1))
        runs = self.sample.success_by_case(Query(x, self.plan.cases, {})).min(1) - LOG_EVEN
        margins = np.column_stack([SD * leads, runs, -self.space.gaps(x) / self.gap_scales])
        allowed = self.space.allowed(x) & ~found.undefined.any(0) & (runs >= 0)
        self.tried.append(Judged(x, found.bands[1, : self.sample.data.objectives].T, margins, allowed))
        return self.tried[-1]

    def all(self) -> Judged:
        self.tried = [Judged(*map(np.concatenate, zip(*self.tried, strict=True)))]
        return self.tried[0]

    def breaches(self) -> Array:
        """(tried, ends + 1)"""
        return np.maximum(-self.all().margins[:, : len(self.ends) + 1], 0.0)

    def best(self, k: int, ceilings: Array) -> tuple[Array, float]:
        """The best design so far and its value; or else the nearest miss and NaN."""
        x, values, _, allowed = self.all()
        misses = self.breaches().sum(1) + (values > ceilings).sum(1) + FAR * ~allowed
        rows = np.flatnonzero(misses <= misses.min())
        row = rows[values[rows, k].argmin()]
        return x[row], values[row, k] if misses[row] == 0 else np.nan

    def _stepped(self, designs: Array) -> Array:
        """Neighbours on the grid, allowed or not. A limit may leave only steps in two values at once."""
        x = np.repeat(designs, CHILDREN, axis=0)
        stepped = [p for p in self.space.parameters if isinstance(p, Numeric) and p.step]
        for each in stepped:
            block = x[:, self.space.columns[each.name]]
            steps = self.rng.choice([-1, 1], len(x)) * (self.rng.random(len(x)) < 1.5 / len(stepped))
            block[:] = each.encode(np.clip(each.decode(block) + steps * each.step, each.low, each.high))
        return moves.distinct(self.space.snap(x)) if stepped else x[:0]

    def breed(self, aims: Sequence[tuple[int, Array]]) -> None:
        """This finds the whole numbers and the choices, which `polish` leaves as they are."""
        for _ in range(self.plan.generations):
            parents = np.array([self.best(*aim)[0] for aim in aims])
            children = moves.mutate(parents, CHILDREN * len(aims), self.space, self.rng)
            self.judge(np.vstack([parents[:1], children, self._stepped(parents)]))

    def improve(self, k: int, ceilings: Array, units: Array) -> None:
        """Polish the best design, and some better but forbidden ones with other discrete values."""
        space = self.space
        self.polish(k, ceilings, self.best(k, ceilings)[0], units)
        if space.continuous.all() or not space.continuous.any():
            return
        best, value = self.best(k, ceilings)
        self.judge(np.vstack([best, self._stepped(best[None])]))
        x, values, margins, _ = self.all()
        misses = np.maximum(np.hstack([-margins, (values - ceilings) / units]), 0.0).sum(1)
        hopeful = (values[:, k] < value) & (x != best)[:, ~space.continuous].any(1)
        starts = x[hopeful][misses[hopeful].argsort(kind="stable")]
        firsts = np.sort(np.unique(starts[:, ~space.continuous], axis=0, return_index=True)[1])
        for start in starts[firsts[:RIVALS]]:
            self.polish(k, ceilings, start, units)

    def polish(self, k: int, ceilings: Array, start: Array, units: Array) -> None:
        """SLSQP on the continuous parameters. `units` (K,) are the objectives' scales."""
        free, capped = np.flatnonzero(self.space.continuous), np.isfinite(ceilings)
        known: dict[bytes, tuple[Array, Array]] = {}

        def at(z: Array) -> tuple[Array, Array]:
            """The objective and then the margins, and their gradients."""
            if z.tobytes() not in known:
                x, steps = np.tile(start, (len(free) + 1, 1)), np.where(z > 0.5, -STEP, STEP)
                x[:, free] = z + np.vstack([np.zeros(len(z)), np.diag(steps)])
                _, values, margins, _ = self.judge(self.space.snap(x))
                rooms = np.hstack([margins, ((ceilings - values) / units)[:, capped]])
                rows = np.nan_to_num(np.column_stack([values[:, k] / units[k], rooms - INSIDE]))
                rows[:, 1:][:, np.ptp(rows[:, 1:], axis=0) == 0] = 1.0  # no step here could mend these
                known[z.tobytes()] = rows[0], np.ascontiguousarray((rows[1:] - rows[0]).T / steps)
            return known[z.tobytes()]

        if len(free):
            minimize(
                lambda z: (at(z)[0][0], at(z)[1][0]),
                start[free],
                method="SLSQP",
                jac=True,
                bounds=[(0.0, 1.0)] * len(free),
                constraints={"type": "ineq", "fun": lambda z: at(z)[0][1:], "jac": lambda z: at(z)[1][1:]},
                options={"maxiter": ITERATIONS, "ftol": INSIDE / 2},
            )

    def pressed(self, looser: Looser, k: int, ceilings: Array) -> bool:
        """Whether the aim's best design lies at this limit, or a better one has broken nothing else."""
        column, (x, value) = self.ends.index((looser.output, looser.end)), self.best(k, ceilings)
        tried, breaches = self.all(), self.breaches()[:, :-1]
        own = tried.margins[(tried.x == x).all(1).argmax()]
        # Parts that break this limit use up a share of those which may break any.
        at_limit = own[column] < ACTIVE or (own[len(self.ends)] < ACTIVE and own[column] < NEAR)
        alone = (breaches[:, column] > 0) & ((breaches > 0).sum(1) == 1) & tried.allowed
        better = (tried.values <= ceilings).all(1) & (tried.values[:, k] < value)
        return not np.isnan(value) and bool(at_limit or (alone & better).any())


def _outcome(sample: RobustSample, plan: Plan, rng: np.random.Generator) -> Outcome:
    believe = drawn_beliefs(sample.models, plan.exact, rng)
    base = _Search(sample, believe, plan, rng)
    values = base.judge(np.vstack([plan.places, plan.seeds])).values
    units = np.subtract(*np.nanquantile(values, [0.9, 0.1], axis=0))
    units = np.where(units > 0, units, 1.0)
    ceilings = np.array([plan.ceilings if place is None else values[place] for _, place in plan.aims])
    ceilings[np.arange(len(ceilings)), [k for k, _ in plan.aims]] = np.inf
    aims = [(k, own) for (k, _), own in zip(plan.aims, ceilings, strict=True)]
    base.breed(aims)
    for aim in aims:
        base.improve(*aim, units)
    pressed = np.array([[base.pressed(looser, *aim) for aim in aims] for looser in plan.loosers])
    after = np.where(pressed, np.nan, np.inf)
    designs = np.tile([base.best(*aim)[0] for aim in aims], (len(pressed), 1, 1))
    for row in [row for row in np.argsort(-pressed.sum(1), kind="stable") if pressed[row].any()][: plan.most]:
        loose, columns = _Search(sample, believe, plan, rng, plan.loosers[row]), np.flatnonzero(pressed[row])
        loose.judge(np.vstack([designs[row], plan.seeds]))
        loose.breed([aims[column] for column in columns])
        for column in columns:
            loose.improve(*aims[column], units)
            designs[row, column], after[row, column] = loose.best(*aims[column])
            base.polish(*aims[column], designs[row, column], units)
        base.judge(designs[row])
    before = np.array([base.best(*aim)[1] for aim in aims])
    return Outcome(ceilings, before, np.minimum(after, before), designs, pressed)


def outcomes(sample: RobustSample, samples: int, plan: Plan) -> list[Outcome]:
    """Each of the `samples` takes its turn with the drawn functions."""
    turns = range(sample.index, plan.draws, samples)
    return [_outcome(sample, plan, np.random.default_rng([sample.seed, LOOSENING, turn])) for turn in turns]
