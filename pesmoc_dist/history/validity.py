"""A task's rules on results that no runner has judged by them, as far as the values allow."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pesmoc_dist.history.evaluations import Evaluation
from pesmoc_dist.problem import Problem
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


def validity(
    problem: Problem,
    evaluation: Evaluation,
    results: Mapping[str, Any],
    key: str = VALID_IF,
    constants: Mapping[str, Any] | None = None,
) -> Validity:
    """A row of earlier data answers to the fine tasks whose outputs it gives.

    `constants` take the place of the task's own.
    """
    own, found = evaluation.task or evaluation.source, Validity()
    for name, task in problem.tasks.items():
        is_its_task = name == own if own else not task.approximates and results.keys() & set(task.outputs)
        if not (is_its_task and getattr(task, key)):
            continue
        # A thinned curve is stored as a mapping.
        values = {name: v for name, v in results.items() if v is not None and not isinstance(v, Mapping)}
        values |= problem.inputs(evaluation.params) | task.constants_of(evaluation.attempt)
        values |= constants or {}
        values |= {k: v for k, v in evaluation.constants.items() if k in task.constants}
        for rule in problem.trial_rules[name][key]:
            if not (isinstance(rule, TrialRule) and rule.truth.is_given(values)):
                found.unjudged.append(label(key, rule))
            elif (verdict := rule.judge(values)).fails:
                found.broken[rule.text] = verdict.text
    return found
