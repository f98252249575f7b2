"""One sample's part in the indices: functions drawn from its models, and how far those miss real results."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from pesmoc_dist.analysis.checks import SPREAD_DESIGNS
from pesmoc_dist.analysis.explain.experiment import Experiment
from pesmoc_dist.analysis.explain.indices import Estimates, estimate
from pesmoc_dist.model.beliefs import drawn_beliefs
from pesmoc_dist.model.conditions import Believe
from pesmoc_dist.model.interface import Posterior
from pesmoc_dist.model.sample import Sample
from pesmoc_dist.numerics import Array, Mask
from pesmoc_dist.numerics.pareto import spread_out

CHUNK = 4096  # points at a time, to bound the memory
INDICES = 105  # a stream of random numbers
NEAREST = 12  # results, by which a model is judged near the front


class Drawn(NamedTuple):
    """Of one output in one experiment."""

    estimates: Estimates
    misfit: float  # the squared error on left-out results over the variance; of a formula's worst part


def _misfit(posterior: Posterior, experiment: Experiment, values: Array) -> float:
    """`values` are those of some drawn functions. Results crowd along the front, so not all of them count."""
    data, mean, variance = posterior.left_out()
    # Noise that nobody has declared may be detail that the model has missed.
    declared = data.random or data.largest_sd or data.noise_chance == 1
    own = np.maximum(1 - posterior.noise_at(data.x) / variance, 0.0) if declared else 1.0
    if experiment.centres is None:
        rows = spread_out(data.x, 2 * len(experiment.space.names) + SPREAD_DESIGNS)
        squares = own * ((posterior.warp.inverse(mean) - data.y) / data.span) ** 2
        error, spread = squares[rows].mean(), data.unit[rows].var()
    else:  # on the warped scale, where the errors of designs with other values are like those here
        distances = cdist(data.x[:, : experiment.centres.shape[1]], experiment.centres).min(1)
        squares = own * (mean - posterior.warp.forward(data.y)) ** 2
        first, second = np.split(posterior.warp.forward(values[:, : 2 * len(experiment.first)]), 2, axis=1)
        error, spread = squares[distances.argsort()[:NEAREST]].mean(), ((first - second) ** 2).mean() / 2
    return float(error / spread) if spread > 0 and not data.flat else 0.0


def _chunks(experiment: Experiment) -> Iterator[Array]:
    waiting: list[Array] = []
    for points in experiment.trials():
        if sum(map(len, waiting)) >= CHUNK and len(points):
            yield np.vstack(waiting)
            waiting = []
        waiting.append(points)
    yield np.vstack(waiting)


def _values(sample: Sample, functions: Sequence[Believe], outputs: Sequence[int], points: Array) -> Array:
    """(outputs, functions, n): minimised, but not warped. A formula's parts must come before it."""
    data, found = sample.data, dict[int, Array]()
    for o in outputs:
        if formula := data.formulas.get(o):
            own = formula(points, [found[data.positions[p]] for p in formula.parts])
        else:
            own = sample.models.warps[o].inverse(np.array([each(o, points)[0] for each in functions]))
        found[o] = np.broadcast_to(own, (len(functions), len(points)))
    return np.array(list(found.values()))


@np.errstate(over="ignore", invalid="ignore")
def drawn_estimates(
    sample: Sample,
    samples: int,
    experiments: Sequence[Experiment],
    outputs: Sequence[int],
    draws: int,
    exact: Mask,
) -> list[list[Drawn]]:
    """By experiment and output. Each of the `samples` takes its turn with the experiments."""
    data, found = sample.data, []
    parts = {p: data.positions[p] for o in outputs for p in data.measured_for(o)}
    needed = list(dict.fromkeys([*parts.values(), *outputs]))
    for turn in range(sample.index, len(experiments), samples):
        experiment, rng = experiments[turn], np.random.default_rng([sample.seed, INDICES, turn])
        functions = [drawn_beliefs(sample.models, exact, rng) for _ in range(draws)]
        chunks = [_values(sample, functions, needed, points) for points in _chunks(experiment)]
        values = dict(zip(needed, np.concatenate(chunks, axis=2), strict=True))
        misfits = {p: _misfit(sample.models.posteriors[p], experiment, values[o]) for p, o in parts.items()}
        worst = {o: max((misfits[p] for p in data.measured_for(o)), default=0.0) for o in outputs}
        found.append([Drawn(estimate(experiment, values[o], data.limits[o]), worst[o]) for o in outputs])
    return found
