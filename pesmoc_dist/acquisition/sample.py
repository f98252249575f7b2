"""One of the M Monte Carlo samples: its chains, its GPs, a Pareto set drawn from them, and its scores.

A proposal calls `update`, `draw`, `prepare`, and then `score` a few times. All randomness comes from the
seed, the sample's index and the step, so it does not matter in which process a sample lives.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from functools import cached_property

import numpy as np

from pesmoc_dist.acquisition.inputs import AcquisitionSpec, TrainingData
from pesmoc_dist.acquisition.pesmoc.gain import ParetoCondition
from pesmoc_dist.acquisition.pesmoc.pareto_set import draw_front
from pesmoc_dist.acquisition.score import Terms, log_score
from pesmoc_dist.acquisition.scorer import Scorer
from pesmoc_dist.model.gp.fitting import FORMULAS, PATHS, SCORES, Fits
from pesmoc_dist.model.gp.posterior import Posterior
from pesmoc_dist.model.outputs import OutputModels, stratified_normals
from pesmoc_dist.model.prediction import FORMULA_DRAWS, Prediction, predict
from pesmoc_dist.model.success import SuccessModel
from pesmoc_dist.numerics import Array, moves
from pesmoc_dist.numerics.pareto import Front

MOST_REPORTED = 120  # points of a sampled front
NOMINEES = 7
NOMINATION_SWEEP, NOMINATION_CHILDREN = 110, 60
COARSE_SUCCESS_EXPONENT = 6.0


class Sample:
    def __init__(self, index: int, seed: int) -> None:
        self.index, self.seed = index, seed
        self.fallbacks: Counter[str] = Counter()
        self._fits = Fits()
        self._last_pareto_set: Array | None = None
        self._scorer: Scorer | None = None

    def _rng(self, *keys: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, self.index, *keys])

    def update(self, data: TrainingData, starts: dict[int, Array], *, commit: bool) -> Counter[str]:
        """Fit the GPs. Without `commit` the chains only look ahead, and later proposals are unchanged."""
        self.data, self._commit = data, commit
        self.models = OutputModels(data, self._fits.fit(data, starts, self._rng, self.fallbacks))
        if commit:
            self._fits.commit()
        coarse = {each.task for each in data.coarse}
        chains = {task: self._fits.chains[data.success_key(task)] for task in data.successes}
        self.log_p_success = SuccessModel((chains[t] for t in chains if t not in coarse), self.fallbacks)
        self._coarse_success = {t: SuccessModel([chains[t]], self.fallbacks) for t in chains if t in coarse}
        self._formula_normals = stratified_normals(len(data.outputs), FORMULA_DRAWS, self._rng(FORMULAS))
        return self._take_fallbacks()

    def draw(self, step: int, seeds: Array, pareto_points: int) -> Front:
        """Draw a Pareto set, searching from `seeds` (n, d), and keep `pareto_points` of it for EP."""
        if self._last_pareto_set is not None:
            seeds = np.concatenate([seeds, self._last_pareto_set])
        front = draw_front(self.models, self.log_p_success, seeds, self._rng(PATHS, step))
        self.pareto_set = front.thinned(pareto_points).x
        if self._commit:
            self._last_pareto_set = self.pareto_set
        self.__dict__.pop("_condition", None)
        return front.thinned(MOST_REPORTED)

    @cached_property
    def _condition(self) -> ParetoCondition | None:
        if len(self.pareto_set) == 0:
            return None
        try:
            with np.errstate(invalid="ignore", over="ignore"):
                condition = ParetoCondition.solve(
                    self.models.at, self.models.scalars, self.pareto_set, self.data.designs
                )
        except (FloatingPointError, np.linalg.LinAlgError):
            self.fallbacks["ep_failed"] += 1
            return None
        self.fallbacks["ep_unconverged"] += not condition.sites.converged
        return condition

    def prepare(self, step: int, spec: AcquisitionSpec, seeds: Array | None) -> tuple[Array, Counter[str]]:
        """Get ready to score. Given `seeds`, also screen candidates near and far, and return the best."""
        nominees, self._scorer = np.empty((0, self.data.domain.dim)), None
        if spec.scoring_samples is not None and self.index not in spec.scoring_samples:
            return nominees, self._take_fallbacks()
        rng = self._rng(SCORES, step)
        condition = self._condition if spec.with_gains else None
        self._scorer = Scorer(self.models, condition, spec, rng, self.fallbacks)
        if seeds is not None:
            nominees = self._nominate(self._scorer, seeds, rng)
        return nominees, self._take_fallbacks()

    def _nominate(self, scorer: Scorer, seeds: Array, rng: np.random.Generator) -> Array:
        """The best by this sample's own score, as if one free task gave every output."""
        domain = self.data.domain
        near = moves.mutate(np.concatenate([seeds, self.pareto_set]), NOMINATION_CHILDREN, domain, rng)
        points = np.concatenate([self.pareto_set, near, moves.sweep(NOMINATION_SWEEP, domain, rng)])
        if len(points) <= NOMINEES:
            return points
        terms = scorer(points, self.log_p_success(points))
        spec, one_task = replace(scorer.spec, success_exponent=1.0), np.ones((1, terms.gains.shape[1]), bool)
        scores = log_score(terms, spec, one_task, np.zeros(1))[0]
        return points[np.argsort(-scores, kind="stable")[:NOMINEES]]

    def score(self, points: Array) -> Terms | None:
        """None if this sample is not among the `scoring_samples`."""
        if self._scorer is None:
            return None
        terms = self._scorer(points, self.log_p_success(points))
        if self._scorer.spec.with_gains:  # where only a coarse task fails, only its own gain is lost
            for task, log_p_success in self._coarse_success.items():
                weight = np.exp(COARSE_SUCCESS_EXPONENT * log_p_success(points))
                terms.gains[0, self.data.task_measurements[task]] *= weight
        return terms

    def predict(self, points: Array) -> Prediction:
        return predict(self.models, points, self._formula_normals, self.log_p_success(points))

    def hyperparameters(self) -> dict[int, tuple[float, Array]]:
        """Each chain's log likelihood and its θ."""
        chains = {key: self._fits.chains[key] for key in self.data.series}
        return {key: (chain.log_likelihood, chain.theta) for key, chain in chains.items()}

    def gps(self, among_first: int) -> list[Posterior] | None:
        return self.models.gps if self.index < among_first else None

    def objective_noise(self) -> float:
        """The largest noise variance behind an objective, as a share of its GP's variance."""
        noises = np.array([gp.noise for gp in self.models.gps])
        return float(noises[self.data.measured_for(range(self.data.objectives))].max(initial=0.0))

    def error_ratios(self) -> list[float]:
        """Per coarse output, `Link.error_ratio` of its fine one; NaN while there are too few results."""
        links = [self._fits.links[c.output].get((c.output, c.measurement)) for c in self.data.coarse]
        return [link.error_ratio if link else np.nan for link in links]

    def _take_fallbacks(self) -> Counter[str]:
        taken, self.fallbacks = +self.fallbacks, Counter()
        return taken
