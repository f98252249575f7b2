"""The whole score of running task t at a candidate design x. The next trial is the best pair (t, x).

    score(t, x) = improvement(x) · information(t, x) · success(x) / price(t, x)

    improvement = mean_m EHVI_m(x)
    information = g_t(x) / G(x) · G(x)^¼        g_t = Σ_{outputs o of t} mean_m gain_m,o(x),  G = Σ_t g_t
    success     = ( mean_m P_m(success at x) )^b

m runs over the Monte Carlo samples, and `scorer.py` works out each one's terms. EHVI is the constrained
expected hypervolume improvement, as a share of the sample's reference box, and a gain is PESMOC's, in nats.
P(success) is relative to its value at the designs that succeeded (`success.py`), and a coarse task that fails
loses gain instead (`sample.py`). The exponent b is set in `search/policy.py`. The price is the cost of t and
of the steps that it still needs; `search/prices.py` adds an overhead for very cheap tasks.

The policy picks one of three forms for each proposal:

    learn      as above
    confirm    information = 1, and the price is that of all the tasks that x still lacks
    pesmoc     improvement = 1, and information = g_t, as in the paper

Gain and EHVI both shrink with the chance that x is on the front. Their plain product would count that chance
twice and shun long shots. That is why each task keeps its share of the gain, but the total is flattened.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pesmoc_dist.acquisition.pesmoc.gain import ParetoGain
from pesmoc_dist.numerics import Array, Mask
from pesmoc_dist.numerics.normal import log_mean

GAIN_EXPONENT = 0.25
LEAST_GAIN = 1e-6  # EP can leave a gain at or a little below 0


@dataclass(frozen=True, kw_only=True)
class ScoreSettings:
    """Which terms are wanted, and how much each counts."""

    with_gains: bool
    with_ehvi: bool
    success_exponent: float = 1.0
    gain: type[ParetoGain] = ParetoGain


class References(NamedTuple):
    """As in `AcquisitionSpec`."""

    point: Array
    units: Array
    far: tuple[Array, ...]

    def in_turn(self, turn: int) -> tuple[Array, Array]:
        """The point and the units. Every other turn has the next of the far points."""
        if turn % 2 == 0 or not self.far:
            return self.point, self.units
        far = self.far[turn // 2 % len(self.far)]
        return far, self.units + far - self.point


@dataclass(frozen=True, kw_only=True)
class AcquisitionSpec(ScoreSettings):
    """With what the terms are measured against."""

    front: Array  # (n, K) to be improved on
    fantasy_points: Array  # (m, d) designs that join that front with drawn values: running, or not exact
    pending: tuple[Array, ...]  # per measurement, where it is on its way, or cannot be had
    reference: Array  # (K,)
    units: Array  # (K,) the sides of the box that improvements are a share of
    scoring_samples: frozenset[int] | None = None  # by index, if not all
    far_references: tuple[Array, ...] = ()  # each (K,), in case the front reaches further than predicted

    def in_turn(self, turn: int) -> AcquisitionSpec:
        reference, units = References(self.reference, self.units, self.far_references).in_turn(turn)
        return replace(self, reference=reference, units=units)


class Terms(NamedTuple):
    """The samples' terms at n candidates. A term that is not wanted is 0."""

    log_ehvi: Array  # (samples, n)
    gains: Array  # (samples, measurements, n)
    log_p_success: Array  # (samples, n)


def task_gains(terms: Terms, task_measurements: Mask) -> Array:
    """g_t(x) as (tasks, n), where `task_measurements` (tasks, measurements) says which task measures what."""
    return np.asarray(task_measurements @ terms.gains.mean(0))


def log_score(terms: Terms, spec: AcquisitionSpec, task_measurements: Mask, log_prices: Array) -> Array:
    """log score(t, x) as (tasks, n). An infinite price marks a pair that may not be proposed."""
    improvement = log_mean(terms.log_ehvi)
    success = spec.success_exponent * log_mean(terms.log_p_success)
    information = np.zeros((1, len(improvement)))
    if spec.with_gains:
        gains = np.maximum(task_gains(terms, task_measurements), LEAST_GAIN)
        exponent = GAIN_EXPONENT if spec.with_ehvi else 1.0
        information = np.log(gains) + (exponent - 1.0) * np.log(gains.sum(0))
    return np.asarray(information - log_prices + improvement + success)


def log_value(terms: Terms, task_measurements: Mask, fine_measurements: int) -> Array:
    """(tasks, n): the improvement at x, times the task's gain as a share of that of all the fine tasks."""
    whole = np.maximum(terms.gains.mean(0)[:fine_measurements].sum(0), LEAST_GAIN)
    shares = np.clip(task_gains(terms, task_measurements) / whole, LEAST_GAIN, 1.0)
    return np.asarray(log_mean(terms.log_ehvi) + np.log(shares))
