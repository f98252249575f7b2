"""The M samples as one model: each question goes to all of them, and their answers are joined."""

from __future__ import annotations

import contextlib
import logging
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pesmoc_dist.history.readings import Source
from pesmoc_dist.model.data import TrainingData, training_data
from pesmoc_dist.model.encoded import EncodedHistory
from pesmoc_dist.model.gp.fitting import GaussianProcesses
from pesmoc_dist.model.interface import Fallbacks, GpyModel, Help, Memory, Model, Posterior
from pesmoc_dist.model.noise import judge_noise
from pesmoc_dist.model.sample import LOG_IMPOSSIBLE, Prediction, Sample, Update
from pesmoc_dist.model.samples import Answer, Samples, SamplesLost
from pesmoc_dist.numerics import Array, Indices, Mask
from pesmoc_dist.numerics.normal import log_mean
from pesmoc_dist.numerics.threads import one_thread

DEFAULT_MODEL: type[Model] = GaussianProcesses
FETCHED_SAMPLES = 5
CHUNK = 2048  # points sent at a time, to bound the memory
MOST_LOSSES = 5  # of sample workers during one question
SETTLING = (0.88, 0.92, 0.96)  # shares of the results
SETTLING_WORK = 200  # outputs times inputs, beyond which only the last is fitted
FEW_RESULTS = 40  # which even a first fit takes in properly
REMEDIES = {
    "jitter": "a covariance matrix was singular, so its jitter was raised",
    "map_fit": "GPy's fit failed, so the chains started from the prior",
    "link": "a link to a coarse task or a related study could not be fitted, so that sample did without it",
    "ep_unconverged": "EP did not settle for a sample, so its last sweep was used",
    "ep_failed": "EP failed for a sample, so that sample scored by feasibility alone",
    "score": "a sample's score was not finite, so it counted as none",
    "proposal": "the models failed, so a random design was proposed",
}


class Forecast(NamedTuple):
    """What the samples together predict at n designs. Objectives are minimised."""

    median: Array  # (outputs, n)
    sd: Array  # (outputs, n) without the noise
    holds: Array  # (outputs, n) P(within its limits)
    log_p_feasible: Array  # (n,)
    log_p_success: Array  # (n,) see `SuccessModel`
    reliability: Array | None = None  # (n,) the share of good parts, if they differ

    @property
    def p_feasible(self) -> Array:
        return np.exp(self.log_p_feasible)


def joined(prediction: Prediction, exact_outputs: list[int]) -> Forecast:
    """The mixture of the samples."""
    medians, sds, holds, success = prediction
    median = np.where((medians == medians[0]).all(0), medians[0], medians.mean(0))
    sd = np.hypot.reduce(np.concatenate([sds, medians - median]), axis=0) / np.sqrt(len(sds))
    sd[exact_outputs] = 0.0
    log_feasible = np.where(np.isnan(median).any(0), LOG_IMPOSSIBLE, log_mean(holds.sum(1)))
    return Forecast(median, sd, np.exp(holds).mean(0), log_feasible, log_mean(success))


def _typical(helps: list[Help]) -> Help:
    ratios, correlations, used = zip(*helps, strict=True)
    return Help(float(np.median(ratios)), float(np.median(correlations)), float(np.mean(used)))


class Ensemble:
    def __init__(self, samples: Samples, count: int, model: type[Model]) -> None:
        self.samples, self.model = samples, model()
        self.fallbacks: Fallbacks = Counter()
        self.memories: list[Memory] = [{} for _ in range(count)]  # as of the last proposal

    def retrying(self, question: Callable[[], Answer]) -> Answer:
        """Ask, and ask again from the start if a worker is lost with its samples."""
        with one_thread():
            for _ in range(MOST_LOSSES):
                with contextlib.suppress(SamplesLost):
                    return question()
            return question()

    def count(self, fallbacks: Fallbacks) -> None:
        """Each kind is also warned of, once."""
        for kind in sorted((+fallbacks).keys() - self.fallbacks.keys()):
            logging.getLogger("pesmoc_dist").warning(
                "Fallback %s: %s. The run goes on.", kind, REMEDIES[kind]
            )
        self.fallbacks += fallbacks

    def _fit(self, data: TrainingData) -> list[Update]:
        starts = self.model.starts(data, self.memories, fallbacks := Counter[str]())
        self.count(fallbacks)
        self.samples.before_update()
        updates = self.samples.call(Sample.update, type(self.model), data, starts, self.memories)
        self.count(sum((update.fallbacks for update in updates), Counter()))
        return updates

    def update(self, encoded: EncodedHistory, *, commit: bool) -> None:
        """Fit every sample. Only a proposal commits, so that looking at the model changes no later one."""
        if getattr(self, "encoded", None) is not encoded:
            self.encoded, self.data = encoded, training_data(encoded)
        updates = self._fit(self.data)
        self._exact = encoded.exact | ~np.array([update.noisy for update in updates])  # (samples, outputs)
        noise = judge_noise(encoded, self.data.outputs, [update.noise for update in updates])
        # By measured output, whether the front keeps its readings. The search goes by `exact`.
        self.as_read: Mask = ~noise.found
        self.rough = [
            o.name for o, each in zip(encoded.problem.measured, noise.suspected, strict=True) if each
        ]
        # The samples' medians:
        self.exact: Mask = self._exact.mean(0) > 0.5  # the outputs whose readings are the truth
        self.helps = {key: _typical([update.helps[key] for update in updates]) for key in updates[0].helps}
        if commit:
            self.memories = [update.memory for update in updates]

    def settle(self, encoded: EncodedHistory) -> None:
        """Commit fits to ever more of the results, as a run would have. A first fit to many is hasty."""
        data = training_data(encoded)
        work = len(data.series) * data.trial_space.dim
        for share in SETTLING[-1 if work > SETTLING_WORK else 0 :]:
            series = [
                [*own[:-1], own[-1]._replace(data=fine.leading(max(int(share * len(fine.y)), FEW_RESULTS)))]
                for own, fine in zip(data.series, data.outputs, strict=True)
            ]
            self.memories = [update.memory for update in self._fit(replace(data, series=series))]

    def error_ratio(self, source: Source) -> float:
        """The best of that source's outputs; 0 while there are too few results to tell."""
        return min((each.error_ratio for (_, of), each in self.helps.items() if of == source), default=0.0)

    def _gather(self, method: Callable[[Any, Array], tuple[Array, ...] | None], points: Array) -> list[Array]:
        """Each field of the samples' answers, as (samples, ..., n)."""
        chunks = [self.samples.call(method, points[i : i + CHUNK]) for i in range(0, len(points), CHUNK)]
        fields = [
            [np.concatenate(field) for field in zip(*filter(None, answers), strict=True)]
            for answers in chunks
        ]
        return [np.concatenate(parts, axis=-1) for parts in zip(*fields, strict=True)]

    def forecast(self, points: Array) -> Forecast:
        medians, sds, holds, success = Prediction(*self._gather(Sample.predict, points))
        for o, columns, rows in self._measured(points):
            # A sample that finds no noise takes the reading for the truth. Its GP would give a design
            # that lies right on a limit an even chance.
            cells = np.flatnonzero(self._exact[:, o])[:, None], o, columns
            medians[cells], sds[cells] = self.encoded.values[rows, o], 0.0
            holds[cells] = np.where(self.encoded.violations[rows, o] > 0, LOG_IMPOSSIBLE, 0.0)
        return joined(Prediction(medians, sds, holds, success), self.data.exact)

    def quick_forecast(self, points: Array) -> Forecast:
        """For searching many designs. Where it is rougher than `forecast`, it errs towards doubt."""
        return self.forecast(points)

    def _measured(self, points: Array) -> list[tuple[int, Indices, Indices]]:
        """Per output: which points it was measured at, and their rows of the history."""
        encoded = self.encoded
        rows = np.array([-1 if row is None else row for row in encoded.rows_at(points)])
        known = (rows >= 0)[:, None] & ~np.isnan(encoded.values[rows])
        return [(o, np.flatnonzero(column), rows[column]) for o, column in enumerate(known.T)]

    def rough_forecast(self, index: int, points: Array) -> Prediction:
        """By that one sample."""
        (prediction,) = filter(None, self.samples.call(Sample.predict_if, index, points))
        return prediction

    def posteriors(self) -> list[tuple[Posterior, ...]]:
        """Per measured output, those of a few samples only, since one can take megabytes."""
        return list(zip(*filter(None, self.samples.call(Sample.posteriors, FETCHED_SAMPLES)), strict=True))

    def to_gpy(self) -> list[GpyModel]:
        return [self.model.to_gpy(posteriors) for posteriors in self.posteriors()]
