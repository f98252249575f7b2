"""The words of a progress line: what a trial gave, what that means for its design, and what is left."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

from pesmoc_dist.cli.terminal import pairs
from pesmoc_dist.history.budget import BudgetLeft
from pesmoc_dist.history.designs import Design, design_in, designs_among
from pesmoc_dist.history.evaluations import Evaluation, History
from pesmoc_dist.history.front import FrontTracker, needs_estimates
from pesmoc_dist.history.readings import FINE
from pesmoc_dist.journal.view import RunView
from pesmoc_dist.problem import Output, Problem, Task
from pesmoc_dist.problem.records import WORST
from pesmoc_dist.problem.wording import counted, duration, number

MOST_VALUES = 4


def _cost(problem: Problem, amount: float) -> str:
    """Unless every task has a `cost`, costs are the simulations' run times, added up."""
    measured = any(task.cost is None for task in problem.tasks.values())
    return f"{duration(amount)} of simulation time" if measured else f"{number(float(amount))} cost units"


def _amounts(problem: Problem, trials: int = 0, cost: float = 0.0, seconds: float = 0.0) -> list[str]:
    """Each of the budget's limits, less what is used of it."""
    budget, amounts = problem.budget, []
    if budget.evaluations is not None:
        amounts.append(counted(max(budget.evaluations - trials, 0), "trial"))
    if budget.cost is not None:
        amounts.append(_cost(problem, max(round(budget.cost - cost, 9), 0.0)))
    if budget.time is not None:
        amounts.append(f"{duration(max(budget.time - seconds, 0.0))} on the clock")
    return amounts


def budget_in_words(problem: Problem) -> str:
    limits = _amounts(problem)
    if share := problem.budget.converged:
        limits.append(f"the time until under {100 * share:g}% of the hypervolume is still to be found")
    return " or ".join(limits) + (", whichever ends first" if len(limits) > 1 else "")


def _used(history: History) -> tuple[int, float]:
    """Running trials count as still to come, so that each line counts down by its own trial."""
    ended = [e for e in history if e.charged and e.status != "running"]
    costs = history.costs() if history.problem.budget.cost is not None else {}
    return len(ended), sum(costs.get(e.id, 0.0) for e in ended)


def budget_left(history: History) -> str:
    amounts = _amounts(history.problem, *_used(history), history.elapsed)
    return f"{' or '.join(amounts)} left" if amounts else ""


def constants_in_words(task: Task, attempt: int) -> str:
    """What sets a later attempt apart from the first."""
    changed = {name: v for name, v in task.constants_of(attempt).items() if v != task.constants[name]}
    return f"with {pairs(changed)}" if changed else "with the same constants"


class Story:
    """Follows one run's front, and words each result as it comes."""

    def __init__(self, run: RunView) -> None:
        self._run = run
        self._front: FrontTracker | None = None
        self._used_before, self._elapsed_before = _used(run.history), run.history.elapsed

    def used(self) -> tuple[float, str]:
        """How far the work has come, as a share of what."""
        return min(BudgetLeft(self._run.history).progress or 0.0, 1.0), "the budget"

    def standing(self, running: int) -> str:
        """Such as `Progress: 12 done, 4 running, 1 failed | hypervolume 3.2 | about 25 min left`."""
        history, front = self._run.history, self._follow([])
        fates = Counter(e.status for e in history if e.task is not None)
        volume = self._volume(front) or "no hypervolume yet"
        counts = f"{fates['done']:,} done, {running:,} running, {fates['failed']:,} failed"
        return f"Progress: {counts} | {volume} | {self._time_left()}"

    def _volume(self, front: FrontTracker) -> str:
        """Of the estimates where the front rests on those. They have yet to see the latest result."""
        run = self._run
        if front.reference is None or run.history.estimates is None and needs_estimates(run.history):
            return ""
        return (
            f"hypervolume {number(front.volume if run.history.estimates is None else run.hypervolume()[0])}"
        )

    def _account(self, evaluation: Evaluation, front: FrontTracker) -> list[str]:
        """Where the work stands after this trial."""
        return [self._volume(front), budget_left(self._run.history) if evaluation.charged else "not charged"]

    def _time_left(self) -> str:
        """Until the first limit, at the pace of this command."""
        history, budget = self._run.history, self._run.problem.budget
        took, seconds = history.elapsed - self._elapsed_before, []
        limits = zip((budget.evaluations, budget.cost), self._used_before, _used(history), strict=True)
        for limit, before, now in limits:
            if limit is not None and now > before:
                seconds.append(took * (limit - now) / (now - before))
        seconds += [] if budget.time is None else [budget.time - history.elapsed]
        if not seconds:
            return "the time left is not known yet"
        return f"{'at most' if budget.converged else 'about'} {duration(round(max(min(seconds), 0.0)))} left"

    def line(self, evaluation: Evaluation) -> str:
        """Such as `Trial 7 took 12 s: mass = 2.1, sag = 0.4 | feasible, joins the front | 32 trials left`."""
        problem, front = self._run.problem, self._follow([evaluation])
        about = [
            evaluation.task if len(problem.tasks) > 1 else None,
            problem.conditions.case_of(evaluation.params),
        ]
        name = f"Trial {evaluation.id}" + (f" ({'; '.join(filter(None, about))})" if any(about) else "")
        name += f", attempt {evaluation.attempt}," * (evaluation.attempt > 1)
        seconds = None if evaluation.seconds is None else duration(evaluation.seconds)
        if evaluation.error:
            parts = [f"{name} failed{f' after {seconds}' if seconds else ''}: {evaluation.error}"]
        else:
            design = self._design(evaluation)
            values = self._values(evaluation, design)
            parts = [f"{name} {f'took {seconds}' if seconds else 'is done'}{values and ': '}{values}"]
            parts.append(self._verdict(evaluation, design, front))
        return " | ".join(filter(None, [*parts, *self._account(evaluation, front)]))

    def forget_front(self) -> None:
        """Results have come or gone without a line."""
        self._front = None

    def _follow(self, new: list[Evaluation]) -> FrontTracker:
        """Take these results in; or the whole history, at first and once the reference point is fixed."""
        reference = self._run.reference
        if self._front is None or (self._front.reference is None and reference is not None):
            self._front = FrontTracker(self._run.problem, reference)
            new = [e for e in self._run.history if e.status in ("done", "failed")]
        for finished in new:
            self._front.take(finished)
        return self._front

    def _design(self, evaluation: Evaluation) -> Design:
        """In the trial's setting. A trial that is repeated, or has other constants, speaks for itself."""
        history, params = self._run.history, evaluation.params
        key = history.drawn_key(params)
        alike = [
            replace(other, constants={})
            for other in history
            if history.drawn_key(other.params) == key and other.constants == evaluation.constants
            if other.id == evaluation.id or other.task != evaluation.task or not self._run.problem.robust
        ]
        return design_in(designs_among(alike, history.problem), params, history.problem)

    def _values(self, evaluation: Evaluation, design: Design) -> str:
        """What it measured and the formulas that are known with it, objectives first."""
        problem = self._run.problem
        if not evaluation.values:
            return ""
        known = self._run.history.outputs_of(evaluation)
        if evaluation.source is FINE:  # a formula's other parts may come from other trials
            formulas = [o.name for o in problem.outputs if o.formula and known.keys() & set(o.formula.parts)]
            known = {name: design.values[name] for name in formulas if name in design.values} | known
        names = [name for name in problem.output_names if name in known]
        return pairs({name: known[name] for name in names[:MOST_VALUES]}) + ", ..." * (
            len(names) > MOST_VALUES
        )

    def _verdict(self, evaluation: Evaluation, design: Design, front: FrontTracker) -> str:
        problem = self._run.problem
        task = problem.tasks[str(evaluation.task)]
        if evaluation.aside:
            return "set aside, since it began before its task's results were"
        if not task.outputs:
            return "files ready for " + ", ".join(
                t.name for t in problem.tasks.values() if task.name in t.after
            )
        if task.approximates:
            return f"an estimate of {task.approximates}, so not for the front"
        broken = _broken_limits(design, problem)
        if evaluation.move == "verify" or needs_estimates(self._run.history):  # this trial settles nothing
            sound = "no limit broken in this trial" if _limited(design, problem) else ""
            return f"{broken} in this trial" if broken else sound
        if broken:
            return f"infeasible: {broken}"
        if front.feasible(design.params):
            return (
                "feasible, joins the front" if front.on_front(design.params) else "feasible, not on the front"
            )
        if design.given_up(problem):
            return "another task failed on this design"
        if lacking := design.unmeasured(problem):
            return f"no limit broken so far; {', '.join(lacking)} not yet measured"
        if undefined := [name for name in problem.output_names if name not in design.values]:
            return f"not for the front: {undefined[0]} is undefined here"
        if not problem.space.contains(design.params):
            return "not for the front: the config does not allow this design"
        return "not for the front: a value looks like a stand-in for a failure"


class VerifyStory(Story):
    """Counts a verification's trials in place of the budget."""

    def __init__(self, run: RunView, done: int, most: Callable[[], int]) -> None:
        super().__init__(run)
        self._done, self._most = done, most

    def _count(self) -> str:
        return f"{self._done:,} of at most {self._most():,}"

    def used(self) -> tuple[float, str]:
        most = self._most()
        return min(self._done / most, 1.0), counted(most, "trial")

    def standing(self, running: int) -> str:
        return f"Progress: {self._count()} done, {running:,} running"

    def _account(self, evaluation: Evaluation, front: FrontTracker) -> list[str]:
        self._done += 1
        return [self._count()]


def _limited(design: Design, problem: Problem) -> list[Output]:
    """The measured constraints that are about its case."""
    case = problem.conditions.case_of(design.params)
    known = (output for output in problem.outputs if output.constraint and output.name in design.values)
    return [output for output in known if not problem.conditions.cases or output.limit_over in (WORST, case)]


def _broken_limits(design: Design, problem: Problem) -> str:
    broken = []
    for output in _limited(design, problem):
        value, limits = design.values[output.name], output.thresholds
        if value < limits.get("min", value):
            broken.append(f"{output.name} is under {number(limits['min'])}")
        elif value > limits.get("max", value):
            broken.append(f"{output.name} is over {number(limits['max'])}")
    return "".join(broken[:1]) + f", and {counted(len(broken) - 1, 'more limit')}" * (len(broken) > 1)
