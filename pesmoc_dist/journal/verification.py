"""Putting one design to the test: the trials that this takes, and those of them that a run already has.

Nothing marks a trial as belonging to a part. Each part's inputs are drawn anew from the seed, and the run's
trials are matched to them. So whatever an edit of the config has made obsolete simply matches no more.
"""

from __future__ import annotations

import contextlib
import hashlib
import itertools
import json
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pesmoc_dist.analysis.findings import Finding, Kind, judge
from pesmoc_dist.analysis.sequential import FEWEST_REPEATS, flawless_parts
from pesmoc_dist.history.designs import completing_tasks
from pesmoc_dist.history.evaluations import DesignKey, Evaluation, History
from pesmoc_dist.history.readings import FINE, formula_values
from pesmoc_dist.history.stand_ins import without_stand_ins
from pesmoc_dist.journal.file import Event
from pesmoc_dist.journal.summary import present_opening
from pesmoc_dist.journal.task_changes import definition, differences
from pesmoc_dist.journal.view import RunView
from pesmoc_dist.numerics import Array
from pesmoc_dist.problem import Problem, ProblemError

MOVE = "verify"  # also the command, and the event with which it begins
LONGEST_GAP = 16  # of parts whose trials were all lost, unless more than that run at a time
MOST_UNASKED = 2000  # trials; more need --runs
USUAL_REPEATS, FIRST_LOOK = 50, 10  # the latter in parts
SAME = 1e-9  # of a reading, by which an exact solver's sums may differ with their order

Params = dict[str, Any]
Slot = tuple[str, int | None]  # a task and its case; None for one that runs once for a built part


class Step(NamedTuple):
    params: Params
    key: tuple[str, DesignKey]  # with its task


@dataclass
class Part:
    """One draw, in every case."""

    problem: Problem
    steps: dict[Slot, Step]
    trials: dict[Slot, Evaluation]  # those that have been started

    def slot(self, task: str, case: int | None) -> Slot:
        return task, None if task in self.problem.shared_tasks else case

    def before(self, slot: Slot) -> dict[str, Evaluation | None]:
        """The trials that it comes after, in running order."""
        return {task: self.trials.get(self.slot(task, slot[1])) for task in self.problem.upstream(slot[0])}

    def is_barred(self, slot: Slot) -> bool:
        return any(trial and trial.status == "failed" for trial in self.before(slot).values())

    @cached_property
    def open(self) -> list[Slot]:
        """What has yet to be started, and still can be."""
        return [slot for slot in self.steps if slot not in self.trials and not self.is_barred(slot)]

    @property
    def finished(self) -> bool:
        return not self.open and all(trial.status != "running" for trial in self.trials.values())


def _number(*facts: Any) -> int:
    return int.from_bytes(hashlib.sha256(json.dumps(facts).encode()).digest()[:8])


def _inputs_of(evaluation: Evaluation, history: History) -> tuple[Any, ...]:
    return history.key(evaluation.params), evaluation.task, *sorted(evaluation.constants.items())


class Verification:
    """Of the design and the changed constants in a `verify` event, with the tasks as they were `opened`.

    Its methods take the history, so that another thread can call them with a snapshot.
    """

    def __init__(self, run: RunView, event: Event, opened: Event) -> None:
        self.problem, self.event = run.problem, event
        self.design: Params = run.problem.space.coerce(event["design"])
        self.constants: Params = event["constants"]
        self._opened, self._began_under, self._key = opened, run.began_under, run.history.key
        # The run's first, so that another `seed` is no second chance for a design.
        self._seed = run.of_kind("open")[0]["config"].get("seed", 0)
        rows = opened.get("rows", {})
        self._of_edited_rows = {
            start["trial"]
            for start in run.of_kind("start")
            if any(rows.get(row, then) != then for row, then in start.get("rows", {}).items())
        }
        self._plans: list[dict[Slot, Step]] = []
        self._unchanged: dict[tuple[int, str, str], bool] = {}

    @property
    def command(self) -> str:
        """As a user would name it."""
        return "pesmoc verify" + "".join(f" --with {name}={value}" for name, value in self.constants.items())

    def _deviations(self, number: int) -> Array:
        """Independent draws. Each input has its own, which adding another input leaves as they are."""
        design = sorted(self.design.items())
        bits = [_number(self._seed, design, name, number) >> 12 for name in self.problem.conditions.deviating]
        return self.problem.trial_space.deviations((np.array(bits, float) + 0.5) / 2**52)

    def plan(self, number: int) -> dict[Slot, Step]:
        """A part's trials, in running order."""
        problem, space = self.problem, self.problem.trial_space
        while len(self._plans) <= number:
            deviations, steps = self._deviations(len(self._plans)), dict[Slot, Step]()
            for case in range(len(problem.conditions.weights)):
                # As the journal will give them back.
                params = space.coerce(space.trial(self.design, case, deviations), whole=False)
                for task in completing_tasks(problem):
                    shared = task in problem.shared_tasks
                    own = space.drawn(params) if shared else params
                    steps[task, None if shared else case] = Step(own, (task, self._key(own)))
            self._plans.append(steps)
        return self._plans[number]

    def _counts(self, trial: Evaluation) -> bool:
        """Not if its task has changed since, nor if an earlier call lost it to the machinery."""
        if trial.status == "running":
            return True
        task, then = str(trial.task), self._began_under[trial.id]
        lost = trial.blameless and trial.id < self.event["first"]
        if lost or trial.status == "withdrawn" or trial.id in self._of_edited_rows:
            return False
        if trial.status == "done" and not all(
            name in trial.values for name in self.problem.tasks[task].outputs
        ):
            return False
        if (memo := (id(then), task, trial.status)) not in self._unchanged:
            # A failure may be mended by any setting, such as a longer time-out.
            mended = (
                trial.status == "failed" and definition(then, task)[0] != definition(self._opened, task)[0]
            )
            steps = (*self.problem.upstream(task), task)
            self._unchanged[memo] = not mended and not any(differences(then, self._opened, t) for t in steps)
        return self._unchanged[memo]

    def noisy(self, history: History) -> set[str]:
        """The measured outputs whose readings are not the truth.

        Where only the models thought so, a reading that has come again overrules them.
        """
        problem = self.problem
        noisy = {o.name for o in problem.measured if o.noise.sd}
        noisy.update(name for task in self._seeded for name in problem.tasks[task].outputs)
        first, repeated = dict[tuple[Any, ...], Evaluation](), set[str]()
        for e in history:
            if e.task is not None and e.source is FINE and e.status == "done" and self._counts(e):
                earlier = first.setdefault(_inputs_of(e, history), e)
                for name, value, variance, *_ in e.readings:
                    if variance or not math.isclose(earlier.values[name], value, rel_tol=SAME):
                        noisy.add(name)
                    elif earlier is not e:
                        repeated.add(name)
        return noisy | (set(self.event["noisy"]) - repeated)

    @cached_property
    def _seeded(self) -> set[str]:
        return set(filter(self.problem.is_random, completing_tasks(self.problem)))

    def look(self, history: History) -> Standing:
        noisy = self.noisy(history)
        random = self._seeded | {t.name for t in self.problem.tasks.values() if noisy.intersection(t.outputs)}
        kind: Kind = "parts" if self.plan(0) != self.plan(1) else "repeats" if noisy else "exact"
        pool: dict[tuple[str, DesignKey], list[Evaluation]] = {}
        for e in history:  # none of the search's, which chose its designs for their readings
            if e.move == MOVE and e.task is not None and e.constants == self.constants and self._counts(e):
                pool.setdefault((e.task, history.key(e.params)), []).append(e)
        return Standing(self, history, kind, noisy, random, pool)


@dataclass
class Standing:
    """A verification at one moment. Parts may share a trial, unless its task is `random`."""

    verification: Verification
    history: History
    kind: Kind
    noisy: set[str]
    random: set[str]
    pool: dict[tuple[str, DesignKey], list[Evaluation]]

    def parts(self) -> Iterator[Part]:
        """Without end, unless all are alike."""
        taken = Counter[tuple[str, DesignKey]]()
        for number in range(1) if self.kind == "exact" else itertools.count():
            part = Part(
                self.verification.problem, self.verification.plan(number * (self.kind == "parts")), {}
            )
            for slot, step in part.steps.items():
                if not part.is_barred(slot):
                    if taken[step.key] < len(found := self.pool.get(step.key, ())):
                        part.trials[slot] = found[taken[step.key]]
                    taken[step.key] += slot[0] in self.random
            yield part

    @cached_property
    def _costs(self) -> tuple[int, int]:
        """The trials of the first part, and of each further one."""
        first, second = self.verification.plan(0), self.verification.plan(1)
        return len(first), sum(slot[0] in self.random or first[slot] != second[slot] for slot in first)

    def trials_for(self, parts: int) -> int:
        return self._costs[0] + (parts - 1) * self._costs[1]

    def parts_within(self, trials: int) -> int:
        first, further = self._costs
        return 0 if trials < first else 1 + ((trials - first) // further if further else 0)

    @property
    def fewest(self) -> int:
        """The trials that `holds` takes if nothing breaks."""
        flawless = flawless_parts(self.verification.problem.conditions.reliability)
        return self.trials_for({"exact": 1, "repeats": FEWEST_REPEATS, "parts": flawless}[self.kind])

    @property
    def default_runs(self) -> int:
        """Enough for `holds`. If that is too many to start unasked, a first look for margins and failures."""
        affordable = max(self.parts_within(MOST_UNASKED), 1)
        if self.kind == "repeats":  # how many it takes depends on the margins
            return self.trials_for(min(USUAL_REPEATS, affordable))
        return self.fewest if self.fewest <= MOST_UNASKED else self.trials_for(min(FIRST_LOOK, affordable))

    @cached_property
    def begun(self) -> list[Part]:
        """Up to the last part that has a trial of its own."""
        found, seen, idle = list[Part](), set[int](), 0
        total = sum(map(len, self.pool.values()))
        for part in self.parts():
            before = len(seen)
            seen.update(trial.id for trial in part.trials.values())
            idle = 0 if len(seen) > before else idle + 1
            found.append(part)
            if len(seen) == total or idle > max(self.verification.problem.parallel, LONGEST_GAP):
                break
        return found[: len(found) - idle]

    @cached_property
    def counted(self) -> list[Part]:
        """The unbroken run of finished parts from the first, since a bad part may take longer than a good."""
        finished = list(itertools.takewhile(lambda part: part.finished, self.begun))
        return self.begun if self.kind == "exact" else finished

    @property
    def trials(self) -> list[Evaluation]:
        """Those behind the verdict."""
        found = {e.id: e for part in self.counted for e in part.trials.values() if e.status != "running"}
        return [found[id] for id in sorted(found)]

    @property
    def spent(self) -> int:
        """How many of its trials have ended, also in parts that are not finished."""
        return len({e.id for part in self.begun for e in part.trials.values() if e.status != "running"})

    @cached_property
    def screened(self) -> History:
        """With these trials' stand-ins taken for failures, also under changed constants."""
        history = self.history.snapshot()
        history.evaluations |= {e.id: replace(e, constants={}) for e in self.trials if e.constants}
        return without_stand_ins(history)

    def _values(self) -> Array:
        problem = self.verification.problem
        cases, tasks = range(len(problem.conditions.weights)), completing_tasks(problem)
        inputs, measured = list[Params](), list[dict[str, float]]()
        for part, case in itertools.product(self.counted, cases):
            slots = [part.slot(task, case) for task in tasks]
            trials = (self.screened.evaluations[part.trials[s].id] for s in slots if s in part.trials)
            measured.append({name: v for e in trials if e.status == "done" for name, v in e.values.items()})
            inputs.append(
                problem.conditions.setting(case) | max((part.steps[s].params for s in slots), key=len)
            )
        return value_array(problem, inputs, measured)

    @cached_property
    def finding(self) -> Finding:
        finding = judge(self._values(), self.verification.problem, self.kind, self.noisy)
        cut_short = not all(part.finished for part in self.counted)
        if cut_short and finding.verdict != "fails":  # its missing values are no failures
            failed = any(self.screened.evaluations[e.id].status == "failed" for e in self.trials)
            return replace(finding, verdict="undecided", unknown=int(failed), needed=None if failed else 1)
        return finding

    def upstream_of(self, id: int) -> dict[str, int] | None:
        """The trials of its own part that a trial comes after; None if it is of no part."""
        for part in self.begun:
            for slot, trial in part.trials.items():
                if trial.id == id:
                    return {task: e.id for task, e in part.before(slot).items() if e and e.status == "done"}
        return None


def value_array(problem: Problem, inputs: list[Params], measured: list[dict[str, float]]) -> Array:
    """(parts, cases, outputs) with the formulas, from each part's inputs and readings in each case."""
    rows = map(dict.__or__, measured, formula_values(problem, inputs, measured))
    values = [[row.get(name, np.nan) for name in problem.output_names] for row in rows]
    return np.array(values, float).reshape(-1, len(problem.conditions.weights), len(problem.outputs))


def standings(run: RunView) -> list[Standing]:
    """Of each design and its constants, as far as their trials still count under the present config."""
    if not (events := run.of_kind(MOVE)):
        return []
    latest, opened = dict[Any, Verification](), present_opening(run)
    for event in events:
        with contextlib.suppress(ProblemError):  # the config no longer has its design
            each = Verification(run, event, opened)
            latest[run.history.drawn_key(each.design), *sorted(each.constants.items())] = each
    return [standing for each in latest.values() if (standing := each.look(run.history)).trials]


def design_of(run: RunView, trial: Evaluation) -> Params:
    """As drawn, also if the trial is of a part that was built from it."""
    if trial.task and trial.move == MOVE:
        # A job may have verified several designs at once.
        request = next(e.get("request") for e in run.of_kind("start") if e["trial"] == trial.id)
        calls = (e for e in run.of_kind(MOVE) if request in (None, e.get("request")))
        if begun := [e for e in calls if e["first"] <= trial.id]:
            return run.problem.space.coerce(begun[-1]["design"])
    return run.problem.trial_space.drawn(trial.params)
