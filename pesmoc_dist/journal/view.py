"""A run as its journal tells it. A live run and a replay apply the same events, so they cannot differ."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pesmoc_dist.history.evaluations import Evaluation, History, Trial
from pesmoc_dist.history.readings import Estimate
from pesmoc_dist.journal import estimates
from pesmoc_dist.journal.edits import (
    Record,
    can_work_out,
    changed_curve_formulas,
    former_outputs,
    recorded_params,
)
from pesmoc_dist.journal.file import BEGINNINGS, JOURNAL, Event, Reader, damaged
from pesmoc_dist.journal.resume import check_resumable, trial_tasks
from pesmoc_dist.journal.set_values import SetValues, Values, with_values
from pesmoc_dist.journal.settings import has_other_cases, has_other_over
from pesmoc_dist.journal.stored_config import stored_problem
from pesmoc_dist.numerics import Array
from pesmoc_dist.problem import Problem, ProblemError
from pesmoc_dist.problem.curves import no_value
from pesmoc_dist.problem.errors import about


def reference_point(problem: Problem, derived: Mapping[str, float]) -> Array | None:
    """Internal: the config's values, else those `derived`, in the user's units. None if one is in neither."""
    objectives = problem.objectives
    if any(o.reference is None and o.name not in derived for o in objectives):
        return None
    return np.array([o.sign * derived[o.name] if o.reference is None else o.reference for o in objectives])


def in_user_units(problem: Problem, point: Array) -> dict[str, float]:
    return {o.name: o.sign * float(value) for o, value in zip(problem.objectives, point, strict=True)}


class RunView:
    def __init__(self, problem: Problem, folder: Path) -> None:
        self.problem = problem
        self.folder = folder
        self.history = History(problem)
        self.events: list[Event] = []
        self.elsewhere: set[int] = set()  # running trials that `pesmoc ask` handed out
        self.derived = self.history.fixed_reference  # of the reference point, what the config does not give
        self.outdated: set[int] = set()  # running trials that began before their task was set aside
        self.began_under: dict[int, Event] = {}  # by trial, the `open` event of its last attempt
        self._estimated_at: int | None = None  # the number of results behind `history.estimates`
        self._last_open: Event = {}  # the latest `open` event
        self._tasks: dict[int, str | None] = {}  # of the replayed trials, by their present names
        self._retired: set[int] = set()  # evaluations of a coarse or preparing task that was removed

    @property
    def reference(self) -> Array | None:
        """The run's reference point, internal; None while the initial design has yet to fix it."""
        return reference_point(self.problem, self.derived)

    @property
    def left_running(self) -> list[Trial]:
        """The running trials that a coordinator started, as opposed to `pesmoc ask`."""
        return [self.history.trial(e.id) for e in self.history.running if e.id not in self.elsewhere]

    @property
    def is_estimated(self) -> bool:
        """Whether the models have been asked about every design, with all of these results."""
        return self._estimated_at == estimates.results_in(self.events)

    def use(self, values: Values) -> None:
        """Go on under another budget or `parallel`."""
        self.problem = self.history.problem = with_values(self.problem, values)

    def keep_estimates(self, found: Sequence[Estimate] | None, *, whole: bool = True) -> None:
        """Let the front rest on these, also in later commands. If they are `whole`, `is_estimated` holds."""
        kept = estimates.Kept(found, estimates.results_in(self.events) if whole else None)
        self.history.estimates, self._estimated_at = kept
        with contextlib.suppress(OSError):  # a run may be read by someone who may not write there
            estimates.save(self.folder, self.problem, self.events, kept)

    def reference_so_far(self) -> Array | None:
        """The reference point or, until that is fixed, the one that the results so far would give."""
        from pesmoc_dist.history.reference import run_reference

        fixed = self.reference
        return run_reference(self.history, final=True) if fixed is None else fixed

    def hypervolume(self) -> tuple[float, dict[str, float]]:
        """The evaluated front's hypervolume, and its reference point in the user's units."""
        from pesmoc_dist.history.front import front_hypervolume

        point = self.reference_so_far()
        if point is None:
            return 0.0, {}
        return front_hypervolume(self.history, point), in_user_units(self.problem, point)

    def of_kind(self, *kinds: str) -> list[Event]:
        return [event for event in self.events if event["event"] in kinds]

    def load(self) -> int:
        """Replay the journal, if this problem can go on from it; returns the bytes of whole events."""
        reader = Reader(self.folder / JOURNAL)
        events = reader.read()
        try:
            check_resumable(self.problem, events, self.folder)
            self.replay(events)
        except (KeyError, TypeError, AttributeError, StopIteration) as error:
            raise ProblemError(
                f"{reader.path} is damaged: a line is missing or incomplete ({error!r}). Nothing was "
                "changed. Restore the file from a copy, or run with --fresh, which moves this run aside."
            ) from None
        self.history.estimates, self._estimated_at = estimates.load(self.folder, self.problem, self.events)
        return reader.offset

    def replay(self, events: list[Event]) -> None:
        """Take in events that were written under other configs."""
        for _ in self.replaying(events):
            pass

    def replaying(self, events: list[Event]) -> Iterator[tuple[Event, Evaluation | None]]:
        """As `replay`, giving each event once it is applied, with the evaluation that it changed."""
        if events:
            self._tasks = trial_tasks(self.problem, [*self.events, *events])
        for event in events:
            yield event, self.apply(event)

    def apply(self, event: Event) -> Evaluation | None:
        """Take in one event, and return the evaluation that it changed. Unknown kinds are passed over."""
        self.events.append(event)
        history = self.history
        history.elapsed = max(history.elapsed, event["elapsed"])
        id: Any = event.get("trial")
        if event["event"] in ("finish", "withdraw"):
            self.elsewhere.discard(id)
            self.outdated.discard(id)
        if event["event"] in BEGINNINGS:
            self.began_under[id] = self._last_open
        match event["event"]:
            case "open":
                self._last_open = event
            case "reference":
                self.derived.update({k: v for k, v in event["point"].items() if not self._redefined(k)})
            case "start":
                self._start(id, event)
            case "finish" if id not in self._retired:
                return self._finish(id, event)
            case "attempt" if id not in self._retired:
                history.fail_attempt(id, event["error"], event["seconds"])
            case "add":
                return self._add(id, event)
            case "withdraw":
                return history.withdraw(id, aside=event.get("aside", False))
            case "set_aside":
                self.outdated.update(event["running"])
                if event["trials"]:  # the reference point came from those results
                    self.derived.clear()
            case "related" if any(each.path == event["path"] for each in self.problem.related):
                history.related = history.related | {event["path"]: event["rows"]}
            case "excuse":
                history.evaluations[id] = replace(history.evaluations[id], blameless=True)
        return None

    def _finish(self, id: int, event: Event) -> Evaluation:
        """Formulas over curves that have changed since are worked out again, where the curves allow."""
        rejected, fate = "rejected" in event, {key: event[key] for key in ("error", "seconds", "blameless")}
        recorded = event["rejected" if rejected else "outputs"]
        changed = changed_curve_formulas(self.began_under.get(id, self._last_open), self.problem)
        anew = [name for name in changed if can_work_out(name, recorded, self.problem)]
        results = {name: value for name, value in recorded.items() if name not in anew}
        if not rejected and any((event["error"] or "").startswith(no_value(name, "")) for name in anew):
            return self.history.finish(id, results, seconds=event["seconds"])  # only the formula failed it
        # It was judged when it was recorded: an output that is needed only since then cannot fail it.
        return self.history.finish(id, results, **fate, expected=(), rejected=rejected)

    def _start(self, id: int, event: Event) -> None:
        task = self._tasks.get(id, event["task"])
        params = recorded_params(Record(event, self._last_open), task, self.problem)
        if task is None:
            self._retire(id, params)
            return
        self.history.start(params, task, event["move"], id, event.get("constants"))
        if former := former_outputs(Record(event, self._last_open), task, self.problem):
            self.history.evaluations[id] = replace(self.history.evaluations[id], former_outputs=former)
        if self._last_open["command"] == "ask":
            self.elsewhere.add(id)

    def _add(self, id: int, event: Event) -> Evaluation:
        fidelity = event.get("fidelity")
        params = recorded_params(Record(event, self._last_open), fidelity, self.problem)
        if fidelity is not None and fidelity not in self.problem.tasks:
            return self._retire(id, params)
        fidelity = fidelity if fidelity and self.problem.tasks[fidelity].approximates else None
        added = self.history.add(params, event["outputs"], error=event["error"], id=id, source=fidelity)
        self.history.evaluations[id] = replace(added, move=event.get("move", added.move))
        return self.history.evaluations[id]

    def _retire(self, id: int, params: dict[str, Any]) -> Evaluation:
        """Keep the number taken, and nothing that could pass for a fine result."""
        self._retired.add(id)
        self.history.add(params, {}, id=id)
        return self.history.withdraw(id)

    def _redefined(self, objective: str) -> bool:
        """Whether its cases, or a formula that it may rest on, have changed since the latest `open` event."""
        if has_other_cases(self._last_open, self.problem) or has_other_over(
            self._last_open, objective, self.problem
        ):
            return True
        formula = self.problem.formulas.get(objective)
        rests_on = {objective, *(formula.parts if formula else ())}
        if rests_on.intersection(changed_curve_formulas(self._last_open, self.problem)):
            return True
        stored = self._last_open["config"].get("formulas", {})
        then = {k: v if isinstance(v, str) else v.get("formula") or v["function"] for k, v in stored.items()}
        if objective in self.problem.curves.formulas or objective not in then and formula is None:
            return False
        now = {name: formula.text for name, formula in self.problem.formulas.items()}
        return any(then.get(name) != now.get(name) for name in {objective} | (then.keys() & now.keys()))


def journal_of(folder: Path) -> Path:
    if not (folder / JOURNAL).is_file():
        raise ProblemError(
            f"There is no run in {folder} yet. Start one with `pesmoc run`, `pesmoc ask` or `pesmoc tell`, "
            "or name its folder with --out."
        )
    return folder / JOURNAL


def read_run(problem: Problem, out: Path) -> RunView:
    """The run in a folder as it stands. Takes no lock and writes nothing, so it works during a run."""
    view = RunView(problem, journal_of(Path(out)).parent)
    view.load()
    return view


def read_folder(folder: Path) -> RunView:
    """As `read_run`, under the config that the run last had. Its tasks have no code, and cannot be run."""
    journal = journal_of(Path(folder))
    openings = [event for event in Reader(journal).read() if event.get("event") == "open"]
    if not openings or "config" not in openings[-1]:
        raise damaged(journal, 2)
    with about(f"the config of the run in {folder}"):
        view = read_run(stored_problem(openings[-1], journal.parent), journal.parent)
    view.use(SetValues.of(view.events).values)
    return view
