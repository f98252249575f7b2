"""A Markov chain over one output's hyperparameters, which persists as the data grow."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from pesmoc_dist.model.gp import hyper
from pesmoc_dist.model.gp.hyper import Hyperparameters, Target
from pesmoc_dist.model.gp.likelihood import Factor, log_likelihood, log_posterior
from pesmoc_dist.model.observations import UNBENT, Observations
from pesmoc_dist.numerics import Array
from pesmoc_dist.numerics.compiled import compiled, inlined

MOST_SHRINKS = 30

LENGTH_BRACKET = 3.0  # of a slice, in the log of a length scale
STUCK = 15.0  # a chain whose log likelihood is this far below another's is caught in a poor mode
FIRST_SWEEPS = 12
MOST_FIRST_WORK = 2.2e6  # sweeps · inputs · observations²; with many inputs a new chain makes fewer sweeps
FIRST_BLOCK, LATER_BLOCKS = 160, 64  # the most observations in a block of the likelihood
QUICK_POINTS, QUICK_POINTS_AN_INPUT = 48, 3  # a new chain settles on the larger number, before the rest
FULL_SWEEP_POINTS = 50  # beyond this, one more point moves the posterior too little to need a whole sweep


@inlined
def slice_moves(
    log_density: Callable[[Array, Any], float],
    context: Any,
    start: Array,
    directions: Array,
    rng: np.random.Generator,
) -> Array:
    """Slice sampling (Neal, 2003), once along each row of `directions`, whose length is the bracket's."""
    here = start.copy()
    height = log_density(here, context)
    for direction in directions:
        level = height + math.log(1.0 - rng.random())
        left = -rng.random()
        right = left + 1.0
        for _ in range(MOST_SHRINKS):
            step = left + (right - left) * rng.random()
            there = here + step * direction
            found = log_density(there, context)
            if found > level:
                here, height = there, found
                break
            if step < 0:
                left = step
            else:
                right = step
    return here


@compiled
def _move(theta: Array, directions: Array, target: Target, factor: Factor, rng: np.random.Generator) -> Array:
    return slice_moves(log_posterior, (target, factor), theta, directions, rng)


def _directions(data: Observations) -> tuple[Array, Array]:
    """The moves of a sweep: those that even a part of one makes, and the dear ones."""
    axis = hyper.axes(data.x.shape[1], random=data.random)
    ridge = axis.log_lengths.sum(0) + (3.0 * axis.log_amplitude if data.largest_sd else 0.0)
    always = [2.0 * axis.log_amplitude, 4.0 * axis.mean]  # these and the bend reuse the Cholesky factor
    dear = [*(LENGTH_BRACKET * axis.log_lengths), *(16.0 * axis.input_bends[data.ordered])]
    variances = [] if data.plain else [axis.log_slopes, axis.log_curvatures, axis.log_bowl]
    if data.noise_chance or not data.plain:
        variances.append(axis.log_noise)
        if data.noise_chance < 1:  # one result can show noise, which should not have to wait its turn
            always.insert(0, axis.texture)
    ridge -= 3.0 * sum(variances)
    dear += [6.0 * each for each in (variances if data.plain else [*variances, axis.log_drift])]
    dear += [6.0 * each for each in axis.noise_slopes]
    if data.bend_range != UNBENT:
        always += [24.0 * axis.output_bend, 4.0 * axis.output_bend]
    return np.array(always), np.array([1.5 * ridge, *dear])


def _move_in_bulk(theta: Array, target: Target, factor: Factor, rng: np.random.Generator) -> Array:
    """Move all but the 1, 2, 4... shortest length scales together.

    The prior ties those to a common level, so that one at a time they could only creep towards a trend. A
    move that changes which are the shortest could not be reversed, so it is rejected.
    """
    dim = target.x.shape[1]
    for count in 2 ** np.arange(int(np.log2(dim)) - 1):
        shortest, bulk = np.split(theta[:dim].argsort(), [count])
        direction = np.zeros((1, len(theta)))
        direction[0, bulk] = LENGTH_BRACKET
        moved = _move(theta, direction, target, factor, rng)
        theta = moved if moved[bulk].min() >= moved[shortest].max() else theta
    return theta


def _sweep(
    theta: Array, data: Observations, target: Target, sweeps: float, rng: np.random.Generator
) -> Array:
    """Whole sweeps, and for a fraction of one that share of its dear moves."""
    always, dear = _directions(data)
    factor = Factor.blank(target)
    for done in range(math.ceil(sweeps)):
        count = max(2, round(min(1.0, sweeps - done) * len(dear)))
        theta = _move_in_bulk(_move(theta, always, target, factor, rng), target, factor, rng)
        theta = _move(theta, dear[rng.permutation(len(dear))[:count]], target, factor, rng)
    return _move(theta, always, target, factor, rng)


def first_seen(data: Observations) -> Observations:
    """The observations on which a new chain settles."""
    return data.untied().leading(min(max(QUICK_POINTS, QUICK_POINTS_AN_INPUT * data.x.shape[1]), FIRST_BLOCK))


def _begin(start: Array, data: Observations, whole: Target, rng: np.random.Generator) -> Array:
    first = first_seen(data)
    sweeps = min(FIRST_SWEEPS, MOST_FIRST_WORK / (first.x.size * len(first.y)))
    theta = _sweep(start, data, Target.of(first), sweeps, rng)
    return _sweep(theta, data, whole, 2, rng) if len(whole.unit) > len(first.y) else theta


def _log_likelihood(theta: Array, target: Target) -> float:
    value = log_likelihood(theta, target, Factor.blank(target))[0]
    return value if math.isfinite(value) else -math.inf


class Chain(NamedTuple):
    """A chain's latest sample, and what it had seen by then."""

    hyperparameters: Hyperparameters
    log_likelihood: float  # of the observations that a chain sees
    seen: int  # how many there were; 0 if they were all equal, and so taught it nothing
    digest: bytes  # theirs

    @classmethod
    def after(
        cls, last: Chain | None, start: Hyperparameters, data: Observations, rng: np.random.Generator
    ) -> Chain:
        """Move on from `last`; or from `start`, if `last` saw too little of `data` to be a guide.

        `start` is the likeliest of all the chains' last samples, once there are any. With many inputs a chain
        can stay in a poor mode for a whole run and spoil the mean score, so one that is stuck goes there too.
        """
        if data.flat:
            return cls(start, 0.0, 0, data.digest)
        start = start.suited_to(data)
        blocked = data.untied().in_blocks(FIRST_BLOCK, LATER_BLOCKS, np.exp(start.log_lengths))
        seen, count = Target.of(*blocked), len(data.y)
        if last is None or count > 2 * last.seen:
            theta = _begin(start.theta, data, seen, rng)
        else:
            theta = last.hyperparameters.suited_to(data).theta
            sweeps = min(2.0, max(count - last.seen, 1) * FULL_SWEEP_POINTS / count)
            stuck = _log_likelihood(theta, seen) < _log_likelihood(start.theta, seen) - STUCK
            theta = _sweep(start.theta if stuck else theta, data, seen, sweeps, rng)
        return cls(
            Hyperparameters.of(theta, random=data.random), _log_likelihood(theta, seen), count, data.digest
        )

    def plain(self) -> dict[str, Any]:
        return self._asdict() | {"hyperparameters": self.hyperparameters._asdict()}

    @classmethod
    def of(cls, plain: Mapping[str, Any]) -> Chain:
        return cls(**{**plain, "hyperparameters": Hyperparameters(**plain["hyperparameters"])})
