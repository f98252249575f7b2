"""`valid_if` on results that no runner has judged, as far as their values allow."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pesmoc_dist.history.evaluations import Evaluation
from pesmoc_dist.problem import Problem
from pesmoc_dist.problem.trial_rules import VALID_IF, TrialRule


@dataclass
class Validity:
    broken: dict[str, str] = field(default_factory=dict)  # the verdicts, by their rules
    unjudged: list[str] = field(default_factory=list)  # a sentence on each rule that lacks a value

    @property
    def error(self) -> str | None:
        return "; ".join(self.broken.values()) or None


def validity(problem: Problem, evaluation: Evaluation, results: Mapping[str, Any]) -> Validity:
    """A row of earlier data answers to the fine tasks whose outputs it gives."""
    own, found = evaluation.task or evaluation.source, Validity()
    for name, task in problem.tasks.items():
        is_its_task = name == own if own else not task.approximates and results.keys() & set(task.outputs)
        if not (is_its_task and task.valid_if):
            continue
        # A thinned curve is stored as a mapping.
        values = {key: v for key, v in results.items() if v is not None and not isinstance(v, Mapping)}
        values |= problem.inputs(evaluation.params) | task.constants_of(evaluation.attempt)
        for rule in problem.trial_rules[name][VALID_IF]:
            if not (isinstance(rule, TrialRule) and rule.truth.is_given(values)):
                text = rule.text if isinstance(rule, TrialRule) else f"prints {rule.prints}"
                found.unjudged.append(f'valid_if "{text}" was not applied, since what it needs was not told.')
            elif (verdict := rule.judge(values)).fails:
                found.broken[rule.text] = verdict.text
    return found
