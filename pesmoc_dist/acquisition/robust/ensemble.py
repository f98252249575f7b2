"""The samples as one model of designs that no single trial settles. Its points are designs as drawn.

A search asks about a thousand designs, which is too many for every sample in every case. So it has a quick
view: a few samples, in the cases that are the worst at the latest designs. The front rests on the whole one.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from pesmoc_dist.acquisition.robust.sample import Outlook, Query, RobustSample, log_p_runs
from pesmoc_dist.acquisition.sample import MOST_REPORTED, ScoringEnsemble
from pesmoc_dist.acquisition.score import References
from pesmoc_dist.history.designs import Design, fine_tasks
from pesmoc_dist.history.drawn import DrawnDesign, drawn_designs
from pesmoc_dist.model.conditions import SCATTERED_CASES, Cases, Limit
from pesmoc_dist.model.encoded import EncodedHistory
from pesmoc_dist.model.ensemble import Forecast, joined
from pesmoc_dist.model.parts import parts_of
from pesmoc_dist.model.sample import LOG_IMPOSSIBLE, Prediction
from pesmoc_dist.numerics import Array, Indices, Mask
from pesmoc_dist.numerics.moves import distinct, row_keys
from pesmoc_dist.numerics.pareto import Front, spread_out
from pesmoc_dist.problem import Output
from pesmoc_dist.problem.records import MEAN, WORST

QUICK_SAMPLES = 3
QUICK_DOUBT = 3.0  # the factor on the log of p_feasible, for what the quick view may have missed
LATEST_DESIGNS = 16  # whose worst cases the quick view has
MOST_RIVALS = 4  # of those cases, for each output
MOST_AVERAGED = 12  # cases that stand for all in a mean
MOST_POINTS = 4096  # that a sample predicts at a time, to bound the memory
MOST_PARTS = 2**21  # of all the designs at a time, likewise


def _failure_risks(log_p_successes: Sequence[Array]) -> Array:
    """From each sample's answer about one design."""
    return np.asarray(-np.expm1(log_p_runs(np.concatenate(log_p_successes))).mean(0))


class RobustEnsemble(ScoringEnsemble):
    def update(self, encoded: EncodedHistory, *, commit: bool) -> None:
        super().update(encoded, commit=commit)
        problem = encoded.problem
        drawn = list(drawn_designs(encoded.by_key, problem).values())
        points = problem.space.encode_all([each.params for each in drawn])
        self.drawn: list[tuple[Array, DrawnDesign]] = list(zip(points, drawn, strict=True))
        self._by_point = dict(zip(row_keys(points), drawn, strict=True))
        self.as_read_outputs = [
            o for o in range(len(problem.outputs)) if self.as_read[self.data.measured_for(o)].all()
        ]
        first, count = QUICK_SAMPLES * len(encoded.designs), len(self.memories)
        self._quick_samples = frozenset((first + i) % count for i in range(QUICK_SAMPLES))
        self.face(())
        self._all_cases = [self._cases_of(output) for output in problem.outputs]
        self._quick_cases = [
            self._least_cases(*each) for each in zip(problem.outputs, self._all_cases, strict=True)
        ]
        self.admit_rivals(points[-LATEST_DESIGNS:])

    def face(self, pending: Sequence[Array]) -> None:
        """From now on, take these trials as done. Results of the models that stay as they are need `()`."""
        self.count(sum(self.samples.call(RobustSample.face, self.as_read, pending), Counter()))

    def _cases_of(self, output: Output) -> Cases:
        problem = self.encoded.problem
        if problem.depends_on_setting(output) and output.overs & {MEAN, WORST}:
            weights = problem.conditions.weights
            numbers = np.flatnonzero([problem.conditions.counts(c, output) for c in range(len(weights))])
            return Cases(numbers, weights[numbers])
        numbers = np.unique(problem.conditions.named_by(output) or [0])
        return Cases(numbers, np.ones(len(numbers)))

    def _least_cases(self, output: Output, cases: Cases) -> Cases:
        """Those that the quick view has whichever are the worst. They get their weights with the rivals."""
        if len(cases.numbers) <= 2:
            return cases
        space = self.encoded.problem.trial_space
        numbers = space.conditions.named_by(output)
        if MEAN in output.overs:
            weighty = cases.numbers[cases.weights > 0]
            count = MOST_AVERAGED // 2 if space.conditions.deviating else MOST_AVERAGED
            numbers += weighty[spread_out(space.settings[weighty], count)].tolist()
        return Cases(np.array(numbers, int), np.zeros(len(numbers)))

    def admit_rivals(self, designs: Array) -> bool:
        """Add the cases that are the worst at these designs to the quick view. Returns whether any is new."""
        answers = self.samples.call(RobustSample.rivals, self._query(designs, quick=True, every_case=True))
        settings, grown = self.encoded.problem.trial_space.settings, False
        for o, found in enumerate(zip(*filter(None, answers), strict=True)):
            every, before = self._all_cases[o], self._quick_cases[o].numbers
            if len(every.numbers) <= 2:
                continue
            rivals = Counter(np.concatenate(found).tolist()).most_common(MOST_RIVALS)
            kept = np.unique([*before, *(number for number, _ in rivals)])
            self._quick_cases[o] = every.stood_for_by(kept, settings)
            grown |= len(kept) > len(before)
        return grown

    def cases_near(self, designs: Array) -> list[Cases]:
        """By output, the few cases that decide it at designs like these."""
        self.admit_rivals(designs)
        return self._quick_cases

    def design_at(self, point: Array) -> DrawnDesign | None:
        return self._by_point.get(row_keys(point[None])[0])

    def _results_at(self, designs: Array) -> Iterator[tuple[int, int | None, Design]]:
        """What is known of the designs in each setting, with their rows and the settings' cases."""
        conditions = self.encoded.problem.conditions
        for row, key in enumerate(row_keys(designs)):
            for design in self._by_point[key].settings if key in self._by_point else ():
                yield row, conditions.number_of(design.params), design

    def _known(self, designs: Array) -> dict[int, Array]:
        """As in `Query`."""
        problem, known = self.encoded.problem, dict[int, Array]()
        outputs = [(o, problem.outputs[o]) for o in self.as_read_outputs if not self.data.deviating[o]]
        for row, case, design in self._results_at(designs) if outputs else ():
            for o, output in outputs:
                counts = case is not None or not problem.depends_on_setting(output)
                if counts and output.name in design.values:
                    if o not in known:
                        known[o] = np.full((len(designs), len(problem.conditions.weights)), np.nan)
                    known[o][row, slice(None) if case is None else case] = (
                        output.sign * design.values[output.name]
                    )
        return known

    def _succeeded(self, designs: Array) -> Mask | None:
        """As in `Query`."""
        problem = self.encoded.problem
        if not (failing := {self.encoded.tasks[t] for t in self.data.successes} & set(fine_tasks(problem))):
            return None
        found = np.zeros((len(designs), len(problem.conditions.weights)), bool)
        for row, case, design in self._results_at(designs):
            counts = case is not None or failing <= problem.shared_tasks
            if counts and not any(design.lacks(task, problem) for task in failing):
                found[row, slice(None) if case is None else case] = True
        return found

    def _query(self, designs: Array, *, quick: bool, every_case: bool = False) -> Query:
        cases = self._quick_cases if quick and not every_case else self._all_cases
        samples = self._quick_samples if quick else None
        return Query(designs, cases, self._known(designs), samples, self._succeeded(designs))

    def outlook(self, designs: Array, *, quick: bool) -> Outlook:
        """Each field is by sample."""
        cases = max(len(each.numbers) for each in (self._quick_cases if quick else self._all_cases))
        count = MOST_POINTS // cases
        if parts := parts_of(self.encoded.problem.conditions):
            count = min(
                MOST_POINTS // max(cases, min(cases, SCATTERED_CASES) * len(parts.stencil)),
                MOST_PARTS // len(parts.deviations),
            )
        chunks = np.array_split(designs, -(-len(designs) // max(count, 1)))
        answers = [
            self.samples.call(RobustSample.outlook, self._query(chunk, quick=quick)) for chunk in chunks
        ]
        fields = [map(np.concatenate, zip(*filter(None, each), strict=True)) for each in answers]
        outlook = Outlook(*(np.concatenate(field, axis=-1) for field in zip(*fields, strict=True)))
        problem = self.encoded.problem
        failed = [
            key in self._by_point and self._by_point[key].has_failed(problem) for key in row_keys(designs)
        ]
        outlook.log_holds[:, 0, failed] = LOG_IMPOSSIBLE
        # The models only come near a reading, and so miss a division by one that is 0.
        formulas = [o for o in self.as_read_outputs if o in self.data.formulas and problem.outputs[o].parts]
        for row, _, design in self._results_at(designs) if formulas else ():
            for o in (o for o in formulas if design.is_undefined(problem.outputs[o], problem)):
                outlook.median[:, o, row], outlook.log_holds[:, o, row] = np.nan, LOG_IMPOSSIBLE
        return outlook

    def forecast(self, points: Array, *, quick: bool = False) -> Forecast:
        outlook, conditions = self.outlook(points, quick=quick), self.encoded.problem.conditions
        reliability = outlook.reliability.mean(0) if conditions.deviating else None
        return joined(Prediction(*outlook[:4]), self.data.exact)._replace(reliability=reliability)

    def quick_forecast(self, points: Array) -> Forecast:
        forecast = self.forecast(points, quick=True)
        return forecast._replace(log_p_feasible=QUICK_DOUBT * forecast.log_p_feasible)

    def draw(self, step: int, seeds: Array, *, commit: bool) -> list[Front]:
        query = Query(distinct(seeds), self._quick_cases, {}, self._quick_samples)
        fronts = self.samples.call(RobustSample.draw_robust, step, query)
        return [front.thinned(MOST_REPORTED) for front in fronts if front is not None]

    def aim(self, step: int, front: Array, references: References) -> None:
        """Let the quick view measure improvements against these designs."""
        self.samples.call(RobustSample.aim, step, references, self._query(front, quick=True))

    def limits(self, design: Array) -> list[Limit]:
        """Those of one design, by each sample of the quick view, in every case."""
        answers = self.samples.call(
            RobustSample.limits, self._query(design[None], quick=True, every_case=True)
        )
        return [limit for each in answers for limit in each or ()]

    def failure_risks(self, design: Array) -> Array:
        """By case, the chance that it keeps one design from holding because a trial would fail there."""
        query = self._query(design[None], quick=False)
        return _failure_risks(self.samples.call(RobustSample.success_by_case, query))

    def failure_risks_at(self, design: Array, deviations: Array) -> Array:
        """(`failing_cases`, deviations): the same of some of its built parts."""
        logs = self.samples.call(RobustSample.success, design[None], self.data.failing_cases, deviations)
        return _failure_risks(logs)

    def rival_cases(self) -> Indices:
        return np.unique(np.concatenate([each.numbers for each in self._quick_cases]))

    def gains(self, designs: Array, weights: Array, probes: Array) -> Array:
        """(measurements, probes): what trials there would tell of these designs. Call `aim` first."""
        query = self._query(designs, quick=True, every_case=True)
        answers = self.samples.call(RobustSample.gains, query, weights, probes)
        return np.asarray(np.mean([each for each in answers if each is not None], axis=0))
