"""The M samples as one model: each question goes to all of them, and their answers are joined."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pesmoc_dist.acquisition.inputs import AcquisitionSpec
from pesmoc_dist.acquisition.sample import Sample
from pesmoc_dist.acquisition.score import Terms
from pesmoc_dist.model.encoded import EncodedHistory
from pesmoc_dist.model.gp import gpy, hyper
from pesmoc_dist.model.gp.chain import likeliest
from pesmoc_dist.model.gp.posterior import Posterior
from pesmoc_dist.model.observations import Observations
from pesmoc_dist.model.prediction import LOG_IMPOSSIBLE, Prediction
from pesmoc_dist.model.samples import Samples
from pesmoc_dist.numerics import Array, Indices, Mask
from pesmoc_dist.numerics.normal import log_mean
from pesmoc_dist.numerics.pareto import Front

FETCHED_SAMPLES = 5
CHUNK = 2048  # points sent at a time, to bound the memory
LOG_NOTHING = -1e30  # stands for a score that is not finite; -inf would mean "may not be proposed"


class Forecast(NamedTuple):
    """What the samples together predict at n designs. Objectives are minimised."""

    median: Array  # (outputs, n)
    sd: Array  # (outputs, n) without the noise
    holds: Array  # (outputs, n) P(within its limits)
    p_feasible: Array  # (n,)
    log_p_feasible_widened: Array  # (n,) with the wider sd that a recommendation assumes
    log_p_success: Array  # (n,) see `SuccessModel`


class Ensemble:
    def __init__(self, samples: Samples) -> None:
        self.samples = samples
        self._fallbacks: Counter[str] = Counter()
        self._starts: dict[int, Array] = {}
        self._fits: dict[int, tuple[Observations, Array]] = {}

    def update(self, encoded: EncodedHistory, *, commit: bool) -> None:
        """Send all the data. Only a proposal commits, so that looking at the model changes no later one."""
        self.encoded, self.data = encoded, encoded.training_data
        starts = {key: self._start(key, series) for key, series in self.data.series.items()}
        self.samples.before_update()
        fallbacks = self.samples.call(Sample.update, self.data, starts, commit=commit)
        self._fallbacks = sum(fallbacks, self._fallbacks)
        ratios = self.samples.call(Sample.error_ratios) if self.data.coarse else [[]]
        self.error_ratios: list[float] = np.median(ratios, axis=0).tolist()  # see `Sample.error_ratios`
        if commit:
            self._starts = likeliest(self.samples.call(Sample.hyperparameters))

    def objective_noise(self) -> float:
        """The samples' median of `Sample.objective_noise`."""
        return float(np.median(self.samples.call(Sample.objective_noise)))

    def error_ratio(self, coarse_task: str) -> float:
        """The best of that task's outputs; 0 while there are too few results to tell."""
        task = self.encoded.tasks.index(coarse_task)
        ratios = [
            ratio for c, ratio in zip(self.data.coarse, self.error_ratios, strict=True) if c.task == task
        ]
        return min((ratio for ratio in ratios if not np.isnan(ratio)), default=0.0)

    def _start(self, key: int, data: Observations) -> Array:
        """The hyperparameters from which a new chain starts, and a stuck one goes on."""
        if key in self._starts:
            return self._starts[key]
        if key not in self._fits or not self._fits[key][0].fits_like(data):
            try:
                self._fits[key] = data, gpy.most_probable(data)
            except (ArithmeticError, np.linalg.LinAlgError, ValueError):
                self._fallbacks["map_fit"] += 1
                self._fits[key] = data, hyper.typical(data.x.shape[1])
        return self._fits[key][1]

    def draw(self, step: int, seeds: Array) -> list[Front]:
        """A new draw of the Pareto set for each sample."""
        return self.samples.call(Sample.draw, step, seeds, self.encoded.problem.method.pareto_points)

    def prepare(self, step: int, spec: AcquisitionSpec, seeds: Array | None) -> Array:
        """Get the samples ready to score. With `seeds`, it returns the candidates that they nominate."""
        answers = self.samples.call(Sample.prepare, step, spec, seeds)
        self._fallbacks = sum((fallbacks for _, fallbacks in answers), self._fallbacks)
        return np.concatenate([nominees for nominees, _ in answers])

    def _gather(
        self, method: Callable[[Sample, Array], tuple[Array, ...] | None], points: Array
    ) -> list[Array]:
        """Each field of the samples' answers, as (samples, ..., n)."""
        chunks = [self.samples.call(method, points[i : i + CHUNK]) for i in range(0, len(points), CHUNK)]
        fields = [
            [np.concatenate(field) for field in zip(*filter(None, answers), strict=True)]
            for answers in chunks
        ]
        return [np.concatenate(parts, axis=-1) for parts in zip(*fields, strict=True)]

    def terms(self, points: Array) -> Terms:
        terms = Terms(*self._gather(Sample.score, points))
        broken = ~(np.isfinite(terms.gains).all(1) & np.isfinite(terms.log_ehvi + terms.log_novelty))
        if not broken.any():
            return terms
        self._fallbacks["score"] += 1
        return terms._replace(
            log_ehvi=np.where(broken, LOG_NOTHING, terms.log_ehvi),
            log_novelty=np.where(broken, 0.0, terms.log_novelty),
            gains=np.where(broken[:, None], 0.0, terms.gains),
        )

    def forecast(self, points: Array) -> Forecast:
        medians, sds, holds, widened, success = Prediction(*self._gather(Sample.predict, points))
        median = medians.mean(0)
        sd = np.hypot.reduce(np.concatenate([sds, medians - median]), axis=0) / np.sqrt(len(sds))
        median[self.data.exact], sd[self.data.exact] = medians[0, self.data.exact], 0.0
        for o, columns, rows in self._exactly_known(points):
            median[o, columns], sd[o, columns] = self.encoded.values[rows, o], 0.0
            broken = self.encoded.violations[rows, o] > 0
            holds[:, o, columns] = widened[:, o, columns] = np.where(broken, LOG_IMPOSSIBLE, 0.0)
        log_feasible = np.where(np.isnan(median).any(0), LOG_IMPOSSIBLE, log_mean(holds.sum(1)))
        log_widened = np.minimum(log_mean(widened.sum(1)), log_feasible)
        return Forecast(
            median, sd, np.exp(holds).mean(0), np.exp(log_feasible), log_widened, log_mean(success)
        )

    def _exactly_known(self, points: Array) -> list[tuple[int, Mask, Indices]]:
        """Per noise-free output: which points it was measured at, and their rows of the history.

        The GP would give a design that lies right on a limit an even chance.
        """
        encoded = self.encoded
        rows = np.array([-1 if row is None else row for row in encoded.rows_at(points)])
        known = (rows >= 0)[:, None] & ~np.isnan(encoded.values[rows])
        exact = np.flatnonzero(encoded.noise_free).tolist()
        return [(o, known[:, o], rows[known[:, o]]) for o in exact]

    def models(self) -> list[list[Posterior]]:
        """Per sample and measured output; of a few samples only, since a posterior can take megabytes."""
        return list(filter(None, self.samples.call(Sample.gps, FETCHED_SAMPLES)))

    def take_fallbacks(self) -> Counter[str]:
        taken, self._fallbacks = self._fallbacks, Counter()
        return taken
