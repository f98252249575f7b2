"""`valid_if` on results that no runner has judged, as far as their values allow."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from pesmoc_dist.history.evaluations import Evaluation
from pesmoc_dist.problem import Problem
from pesmoc_dist.problem.trial_rules import VALID_IF, TrialRule


def broken_rules(
    problem: Problem, evaluation: Evaluation, results: Mapping[str, Any]
) -> Iterator[tuple[TrialRule, str]]:
    """Each with its verdict. A row of earlier data answers to the tasks whose outputs it gives."""
    own = evaluation.task or evaluation.source
    for name, task in problem.tasks.items():
        is_its_task = name == own if own else not task.approximates and results.keys() & set(task.outputs)
        if is_its_task and task.valid_if:
            values = {key: value for key, value in results.items() if _is_whole(value)}
            values |= problem.inputs(evaluation.params) | task.constants_of(evaluation.attempt)
            for rule in problem.trial_rules[name][VALID_IF]:
                if isinstance(rule, TrialRule) and rule.truth.is_given(values):
                    verdict = rule.judge(values)
                    yield from [(rule, verdict.text)] * verdict.fails


def invalidity(problem: Problem, evaluation: Evaluation, results: Mapping[str, Any]) -> str | None:
    """Why these results fail the trial, if they do."""
    return "; ".join(text for _, text in broken_rules(problem, evaluation, results)) or None


def _is_whole(value: Any) -> bool:
    """A thinned curve is stored as a mapping."""
    return value is not None and not isinstance(value, Mapping)
