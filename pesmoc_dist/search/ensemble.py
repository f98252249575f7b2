"""The M samples as one model: each question goes to all of them, and their answers are averaged."""

from __future__ import annotations

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from pesmoc_dist.acquisition.evidence import Aim
from pesmoc_dist.acquisition.pareto import Front
from pesmoc_dist.acquisition.sample import Drawing
from pesmoc_dist.acquisition.scorer import Scores, log_mean
from pesmoc_dist.model import gpy, hyper
from pesmoc_dist.model.compiled import Array, Indices, Mask
from pesmoc_dist.model.observations import Observations
from pesmoc_dist.model.posterior import Posterior
from pesmoc_dist.search.ledger import Ledger
from pesmoc_dist.search.samples import Samples

FETCHED_SAMPLES = 5
CHUNK = 2048  # points sent at a time, to bound the memory


class Forecast(NamedTuple):
    """For minimised objectives."""

    median: Array  # (outputs, n)
    sd: Array  # (outputs, n) without the noise
    holds: Array  # (outputs, n) P(within its limits)
    p_feasible: Array  # (n,)
    log_sure: Array  # (n,) the log of P(feasible) with the caution that a recommendation takes
    safety: Array  # (n,)


class Ensemble:
    def __init__(self, samples: Samples) -> None:
        self.samples = samples
        self._fallbacks: Counter[str] = Counter()
        self._starts: dict[int, Array] = {}
        self._fits: dict[int, tuple[Observations, Array]] = {}

    def update(self, ledger: Ledger, commit: bool, drawing: Drawing | None = None) -> None:
        """Send all the data. Only a proposal commits, so that looking at the model changes no later one."""
        self.ledger, self.evidence = ledger, ledger.evidence
        starts = {key: self._start(key, data) for key, data in self.evidence.series.items()}
        self.sampled: list[Front] = self._call("update", self.evidence, starts, commit, drawing)
        if commit:
            self._starts = starts

    def _call(self, method: str, *args: Any) -> list[Any]:
        """For the methods whose answer comes with a count of fallbacks."""
        answers, fallbacks = zip(*self.samples.call(method, *args), strict=True)
        self._fallbacks = sum(fallbacks, self._fallbacks)
        return list(answers)

    def _start(self, key: int, data: Observations) -> Array:
        if key in self._starts:
            return self._starts[key]
        if key not in self._fits or not self._fits[key][0].fits_like(data):
            try:
                self._fits[key] = data, gpy.most_probable(data)
            except (ArithmeticError, np.linalg.LinAlgError, ValueError):
                self._fallbacks["map_fit"] += 1
                self._fits[key] = data, hyper.typical(data.x.shape[1])
        return self._fits[key][1]

    def aim(self, step: int, aim: Aim, seeds: Array | None) -> Array:
        return np.concatenate(self._call("aim", step, aim, seeds))

    def _ask(self, method: str, points: Array) -> list[Array]:
        """Each field of the samples' answers, as (samples, ..., n)."""
        chunks = [self.samples.call(method, points[i : i + CHUNK]) for i in range(0, len(points), CHUNK)]
        fields = [
            [np.array(field) for field in zip(*filter(None, answers), strict=True)] for answers in chunks
        ]
        return [np.concatenate(parts, axis=-1) for parts in zip(*fields, strict=True)]

    def score(self, points: Array) -> Scores:
        log_stake, gains, safety = self._ask("score", points)
        broken = ~(np.isfinite(gains).all(1) & np.isfinite(log_stake))
        if broken.any():
            self._fallbacks["score"] += 1
            log_stake, gains = np.where(broken, -1e30, log_stake), np.where(broken[:, None], 0.0, gains)
        return Scores(log_mean(log_stake), gains.mean(0), log_mean(safety))

    def forecast(self, points: Array) -> Forecast:
        medians, sds, holds, surely, safety = self._ask("predict", points)
        median = medians.mean(0)
        sd = np.hypot.reduce(np.concatenate([sds, medians - median]), axis=0) / np.sqrt(len(sds))
        for o, columns, rows in self._exactly_known(points):
            median[o, columns], sd[o, columns] = self.ledger.values[rows, o], 0.0
            holds[:, o, columns] = surely[:, o, columns] = np.where(
                self.ledger.violations[rows, o] > 0, -1e4, 0.0
            )
        log_feasible = log_mean(holds.sum(1))
        log_sure = np.minimum(log_mean(surely.sum(1)), log_feasible)
        return Forecast(median, sd, np.exp(holds).mean(0), np.exp(log_feasible), log_sure, log_mean(safety))

    def _exactly_known(self, points: Array) -> list[tuple[int, Mask, Indices]]:
        """Per noise-free output: which points it was measured at, and their rows of the ledger.

        The GP would give a design that lies right on a limit an even chance.
        """
        ledger = self.ledger
        rows = np.array([-1 if row is None else row for row in ledger.rows_at(points)])
        known = (rows >= 0)[:, None] & ~np.isnan(ledger.values[rows])
        exact = [o for o, output in enumerate(ledger.problem.outputs) if output.noise == 0]
        return [(o, known[:, o], rows[known[:, o]]) for o in exact]

    def models(self) -> list[list[Posterior]]:
        """Per sample and output; of a few samples only, since a posterior can take megabytes."""
        return list(filter(None, self.samples.call("models", FETCHED_SAMPLES)))

    def take_fallbacks(self) -> Counter[str]:
        taken, self._fallbacks = self._fallbacks, Counter()
        return taken
