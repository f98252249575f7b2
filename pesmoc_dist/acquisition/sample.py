"""The models' samples, each with a Pareto set drawn from it and a scorer; and the ensemble of those.

A proposal calls `update`, `draw`, `prepare`, and then `terms` a few times.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from pesmoc_dist.acquisition.pesmoc.gain import ParetoCondition
from pesmoc_dist.acquisition.robust.sample import RobustSample
from pesmoc_dist.acquisition.score import AcquisitionSpec, Terms, log_score
from pesmoc_dist.acquisition.scorer import Scorer, scalars_of
from pesmoc_dist.model.ensemble import Ensemble
from pesmoc_dist.model.interface import Fallbacks, Model
from pesmoc_dist.model.outputs import UNDEFINED, OutputModels
from pesmoc_dist.model.sample import PATHS, SCORES
from pesmoc_dist.model.sample import Sample as Sample  # pickles of the second release name it here
from pesmoc_dist.model.samples import Samples
from pesmoc_dist.model.success import SuccessModel
from pesmoc_dist.numerics import Array, moves
from pesmoc_dist.numerics.pareto import Front, evolve
from pesmoc_dist.problem import Problem

SWEEP = 200
CHILDREN = 64
LEAST_LOG_P_SUCCESS = np.log(0.5)  # of a member of the set

MOST_REPORTED = 120  # points of a sampled front
NOMINEES = 7
NOMINATION_SWEEP, NOMINATION_CHILDREN = 110, 60
COARSE_SUCCESS_EXPONENT = 6.0
LOG_NOTHING = -1e30  # stands for a score that is not finite; -inf would mean "may not be proposed"


def draw_front(
    models: OutputModels, log_p_success: SuccessModel, seeds: Array, rng: np.random.Generator
) -> Front:
    """Draw a function for each output, and search for their front from `seeds` and all over the cube."""
    paths = [posterior.path(rng) for posterior in models.posteriors]
    domain, k = models.data.space, models.data.objectives

    def assess(points: Array) -> tuple[Array, Array]:
        values = models.values(points, np.array([path(points) for path in paths]))
        violations = np.maximum(LEAST_LOG_P_SUCCESS - log_p_success(points), 0.0)
        violations += (values[[o for o in models.data.formulas if o < k]] >= UNDEFINED).any(0)
        for o, low, high in models.constraints:
            violations += np.maximum(np.maximum(low - values[o], values[o] - high), 0.0)
        return values[:k].T, violations

    start = np.concatenate([seeds, moves.sweep(SWEEP, domain, rng)])
    x, warped = evolve(assess, start, 2 + domain.dim // 2, CHILDREN, domain, rng)
    return Front(x, np.array([models.warps[o].inverse(warped[:, o]) for o in range(k)]).T)


class ScoringSample(RobustSample):
    def draw(
        self, step: int, seeds: Array, last_sets: Mapping[int, Array], pareto_points: int
    ) -> tuple[Front, Array]:
        """A drawn front, searched from `seeds` (n, d); and the `pareto_points` of it that EP is given."""
        seeds = np.concatenate([seeds, last_sets.get(self.index, seeds[:0])])
        front = draw_front(self.models, self.log_p_success, seeds, self._rng(PATHS, step))
        self.pareto_set = front.thinned(pareto_points).x
        self._condition: ParetoCondition | None = None
        self._solved = len(self.pareto_set) == 0
        return front.thinned(MOST_REPORTED), self.pareto_set

    def _solve(self, fallbacks: Fallbacks) -> None:
        """Run EP, which only a score with gains needs, and only once for a draw."""
        self._solved, models = True, self.models
        try:
            with np.errstate(invalid="ignore", over="ignore"):
                self._condition = ParetoCondition.solve(
                    models.at, scalars_of(models), self.pareto_set, self.data.designs
                )
            fallbacks["ep_unconverged"] += not self._condition.sites.converged
        except (FloatingPointError, np.linalg.LinAlgError):
            fallbacks["ep_failed"] += 1

    def prepare(self, step: int, spec: AcquisitionSpec, seeds: Array | None) -> tuple[Array, Fallbacks]:
        """Get ready to score. Given `seeds`, also screen candidates near and far, and return the best."""
        nominees, fallbacks = np.empty((0, self.data.space.dim)), Counter[str]()
        self._scorer: Scorer | None = None
        if spec.scoring_samples is not None and self.index not in spec.scoring_samples:
            return nominees, fallbacks
        if spec.with_gains and not self._solved:
            self._solve(fallbacks)
        rng = self._rng(SCORES, step)
        self._scorer = Scorer(self.models, self._condition, spec.in_turn(self.index + step), rng, fallbacks)
        return nominees if seeds is None else self._nominate(self._scorer, seeds, rng), fallbacks

    def _nominate(self, scorer: Scorer, seeds: Array, rng: np.random.Generator) -> Array:
        """The best by this sample's own score, as if one free task gave every output."""
        space = self.data.space
        near = moves.mutate(np.concatenate([seeds, self.pareto_set]), NOMINATION_CHILDREN, space, rng)
        points = np.concatenate([self.pareto_set, near, moves.sweep(NOMINATION_SWEEP, space, rng)])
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
            for task, log_p_success in self.coarse_success.items():
                weight = np.exp(COARSE_SUCCESS_EXPONENT * log_p_success(points))
                terms.gains[0, self.data.task_measurements[task]] *= weight
        return terms


def local_samples(indices: Iterable[int], seed: int) -> Samples:
    return Samples([ScoringSample(index, seed) for index in indices])


class ScoringEnsemble(Ensemble):
    def __init__(self, problem: Problem, samples: Samples | None, model: type[Model]) -> None:
        count = problem.method.samples
        super().__init__(samples or local_samples(range(count), problem.seed), count, model)
        self.pareto_sets: dict[int, Array] = {}  # by sample, as of the last proposal

    def draw(self, step: int, seeds: Array, *, commit: bool) -> list[Front]:
        """A new draw of the Pareto set for each sample."""
        points = self.encoded.problem.method.pareto_points
        drawn = self.samples.call(ScoringSample.draw, step, seeds, self.pareto_sets, points)
        if commit:
            self.pareto_sets = {index: pareto_set for index, (_, pareto_set) in enumerate(drawn)}
        return [front for front, _ in drawn]

    def prepare(self, step: int, spec: AcquisitionSpec, seeds: Array | None) -> Array:
        """Get the samples ready to score. With `seeds`, it returns the candidates that they nominate."""
        answers = self.samples.call(ScoringSample.prepare, step, spec, seeds)
        self.count(sum((fallbacks for _, fallbacks in answers), Counter()))
        return np.concatenate([nominees for nominees, _ in answers])

    def terms(self, points: Array) -> Terms:
        terms = Terms(*self._gather(ScoringSample.score, points))
        broken = ~(np.isfinite(terms.gains).all(1) & np.isfinite(terms.log_ehvi))
        if not broken.any():
            return terms
        self.count(Counter(score=1))
        return terms._replace(
            log_ehvi=np.where(broken, LOG_NOTHING, terms.log_ehvi),
            gains=np.where(broken[:, None], 0.0, terms.gains),
        )
