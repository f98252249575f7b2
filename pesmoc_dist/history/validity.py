"""A task's rules on results that no runner has judged by them, as far as the values allow."""

from __future__ import annotations

from collections.abc import Container, Mapping
from dataclasses import dataclass, field
from typing import Any

from pesmoc_dist.history.evaluations import Evaluation
from pesmoc_dist.problem import Problem, Task
from pesmoc_dist.problem.trial_rules import VALID_IF, TrialRule, label


@dataclass
class Validity:
    broken: dict[str, str] = field(default_factory=dict)  # the verdicts, by their rules
    unjudged: list[str] = field(default_factory=list)  # the labels of the rules that lack a value

    @property
    def error(self) -> str | None:
        return "; ".join(self.broken.values()) or None

    @property
    def warnings(self) -> list[str]:
        return [f"{rule} was not applied, since what it needs was not told." for rule in self.unjudged]


def validity(problem: Problem, evaluation: Evaluation, results: Mapping[str, Any]) -> Validity:
    """A row of earlier data answers to the fine tasks whose outputs it gives."""
    own, found = evaluation.task or evaluation.source, Validity()
    for name, task in problem.tasks.items():
        is_its_task = name == own if own else not task.approximates and results.keys() & set(task.outputs)
        if not (is_its_task and task.valid_if):
            continue
        values = _values(problem, task, evaluation, results)
        for rule in problem.trial_rules[name][VALID_IF]:
            if not (isinstance(rule, TrialRule) and rule.truth.is_given(values)):
                found.unjudged.append(label(VALID_IF, rule))
            elif (verdict := rule.judge(values)).fails:
                found.broken[rule.text] = verdict.text
    return found


def passes_every_rule(problem: Problem, trial: Evaluation, passed: Container[str]) -> bool:
    """By its recorded values, or else because the rule is among those that it `passed` when it ended."""
    task = problem.tasks[str(trial.task)]
    values = _values(problem, task, trial, trial.extras | trial.values)
    return all(
        not rule.judge(values).fails
        if isinstance(rule, TrialRule) and rule.truth.is_given(values)
        else label(key, rule) in passed
        for key, rules in problem.trial_rules[task.name].items()
        for rule in rules
    )


def _values(problem: Problem, task: Task, of: Evaluation, results: Mapping[str, Any]) -> dict[str, Any]:
    """All that a rule may use. A thinned curve, which is stored as a mapping, is left out."""
    values = {key: v for key, v in results.items() if v is not None and not isinstance(v, Mapping)}
    return values | problem.inputs(of.params) | task.constants_of(of.attempt)
