"""`pesmoc set`: another budget or `parallel` for a run."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from pesmoc_dist.journal import decisions
from pesmoc_dist.journal.petition import Petition, running_job
from pesmoc_dist.journal.run import Run
from pesmoc_dist.journal.set_values import SET, Values, validated, values_of
from pesmoc_dist.journal.view import journal_of
from pesmoc_dist.problem import Problem, ProblemError
from pesmoc_dist.problem.config.file import unquoted_value
from pesmoc_dist.problem.errors import shown


def _parsed(words: Sequence[str]) -> Values:
    given: Values = {}
    for word in words:
        key, _, text = map(str.strip, word.partition("="))
        if not text or key in given:
            raise ProblemError(
                f"{shown(word)} is not KEY=VALUE, or repeats a key. Write, say, parallel=4, "
                "or budget.time=none to remove that limit."
            )
        given[key] = None if text.lower() == "none" else unquoted_value(text)
    return validated(given)


def set_values(problem: Problem, out: Path, words: Sequence[str]) -> str:
    """Record these values, all of them or none, and say what follows."""
    request = {"values": _parsed(words), "given": values_of(problem)}
    if not running_job(out):
        journal_of(out)  # a wrong folder must not become a run
    alone: list[Run] = []
    said = Petition(problem, out, SET, lambda: request).decide(decisions.set_, then=alone.append)
    when = "No job is running, so this holds from the next start." if alone else "The running job has it."
    return f"{said}\n{when} It lasts until that key is changed in the config or by a flag."
