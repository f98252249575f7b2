"""What a task's present `valid_if` and `abort_if` make of results from before an edit."""

from __future__ import annotations

import logging
from dataclasses import replace

from pesmoc_dist.history.evaluations import Evaluation
from pesmoc_dist.history.validity import Validity, validity
from pesmoc_dist.journal.edits import Finding, worded
from pesmoc_dist.journal.file import Event
from pesmoc_dist.journal.stored_config import stored_config
from pesmoc_dist.journal.task_changes import definition
from pesmoc_dist.journal.view import RunView
from pesmoc_dist.problem.trial_rules import ABORT_IF, VALID_IF, label
from pesmoc_dist.problem.wording import trials

log = logging.getLogger("pesmoc_dist")


def valid_now(run: RunView) -> list[Event]:
    """New results for the trials that only rules had failed, and that pass the present ones.

    They are events, not a matter of replay, so that readers without the rules see the same history.
    """
    latest = {event["trial"]: event for event in run.of_kind("finish")}
    drafts, now = run.history.snapshot(), stored_config(run.problem)["tasks"]
    events: list[Event] = []
    held: list[Finding] = []
    for trial in run.history:
        if trial.status != "failed" or "passed" not in (ended := latest.get(trial.id, {})):
            continue
        draft = drafts.finish(trial.id, trial.extras)
        valid, sound = (_judged(run, draft, key) for key in (VALID_IF, ABORT_IF))
        if draft.error or valid.broken or sound.broken:
            continue
        added = _added_rules(run, trial, now, VALID_IF)
        too_late = _added_rules(run, trial, now, ABORT_IF)  # they only save time on trials to come
        open_rules = [r for r in valid.unjudged + sound.unjudged if r not in (*ended["passed"], *too_late)]
        held += [(rule, trial.id) for rule in open_rules if rule in added]
        if not open_rules:
            result = {"status": "done", "outputs": ended["rejected"], "error": None, "blameless": False}
            events.append({key: ended[key] for key in ("event", "trial", "seconds", "host")} | result)
    for text in worded(held):
        log.warning("Failed trials that lack what a new rule needs stay failed: %s.", text)
    if ids := [event["trial"] for event in events]:
        log.warning("Results that a rule had failed pass the present ones, and count now: %s.", trials(ids))
    return events


def doubtful(run: RunView) -> list[str]:
    """Sentences on results that count and may not be valid: earlier data, and trials from before a rule."""
    judged = [(e, _judged(run, e, VALID_IF)) for e in run.history if e.status == "done"]
    now = stored_config(run.problem)["tasks"]
    broken = ((rule, e.id) for e, found in judged for rule in found.broken)
    unjudged = (
        (rule, e.id)
        for e, found in judged
        if e.task and found.unjudged
        for rule in _added_rules(run, e, now, VALID_IF)
        if rule in found.unjudged
    )
    return [
        f"Results that {kind} still count: {text}. If they should not, withdraw them."
        for kind, findings in (("break valid_if", broken), ("lack what a new rule needs", unjudged))
        for text in worded(findings)
    ]


def _judged(run: RunView, evaluation: Evaluation, key: str) -> Validity:
    """With the constants that it ran with: a solve that used up 100 steps has not converged within 400."""
    constants = {}
    if evaluation.task and key in run.problem.trial_rules[evaluation.task]:
        then = _settings_then(run, evaluation)
        task = run.problem.tasks[evaluation.task]
        task = replace(task, constants=then.get("constants", {}), retry=tuple(then.get("retry", ())))
        constants = task.constants_of(evaluation.attempt)
    return validity(run.problem, evaluation, evaluation.extras | evaluation.values, key, constants)


def _added_rules(run: RunView, trial: Evaluation, now: Event, key: str) -> list[str]:
    """The labels of the rules under `key` that were not there when it ran. `now` holds the stored tasks."""
    task, former = str(trial.task), _settings_then(run, trial).get(key, ())
    rules = zip(now[task].get(key, ()), run.problem.trial_rules[task].get(key, ()), strict=True)
    return [label(key, rule) for written, rule in rules if written not in former]


def _settings_then(run: RunView, trial: Evaluation) -> Event:
    return definition(run.began_under[trial.id], str(trial.task))[0]
