"""The values of `pesmoc set`, and for how long they stand in place of the config's.

A set value holds until that key is changed in the config, or given by a flag that the last start did not
have. So the same command goes on after a crash as it was steered.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from pesmoc_dist.journal.file import Event
from pesmoc_dist.problem import Problem, ProblemError
from pesmoc_dist.problem.config import fields, schema
from pesmoc_dist.problem.errors import shown, suggestion
from pesmoc_dist.problem.wording import duration, number

SET = "set"  # the command and its event
STARTS = ("run", "ask")  # the commands that spend the budget
PARALLEL, BUDGET = "parallel", "budget."
KEYS = (*(BUDGET + limit for limit in schema.BudgetSection.model_fields), PARALLEL)

Values = dict[str, Any]  # by key; None for a limit that there is not


class Settable(schema.Section):
    example = "{parallel: 4}"
    budget: schema.BudgetSection = schema.means("", ...)
    parallel: fields.Parallel | None = None


def config_with(config: Mapping[str, Any], values: Values) -> dict[str, Any]:
    limits = {key.removeprefix(BUDGET): value for key, value in values.items() if key != PARALLEL}
    rest = {PARALLEL: values[PARALLEL]} if PARALLEL in values else {}
    return {**config, "budget": config.get("budget", {}) | limits, **rest}


def _flat(config: Mapping[str, Any]) -> Values:
    return {key: (config if key == PARALLEL else config["budget"]).get(key.split(".")[-1]) for key in KEYS}


def values_of(problem: Problem) -> Values:
    return _flat({"budget": vars(problem.budget), PARALLEL: problem.parallel})


def validated(given: Values) -> Values:
    """As a config would read them."""
    for key in given.keys() - KEYS:
        remedy = suggestion(BUDGET + key if BUDGET + key in KEYS else key, KEYS)
        raise ProblemError(f"the key {shown(key)} cannot be set. {remedy}")
    if given.get(PARALLEL, 1) is None:
        raise ProblemError("parallel: it cannot be removed. Give a whole number, such as 4.")
    read = _flat(schema.validate(Settable, config_with({}, given)).model_dump())
    return {key: read[key] for key in given}


def with_values(problem: Problem, values: Values) -> Problem:
    if not values:
        return problem
    config = config_with({PARALLEL: problem.parallel}, values)
    return replace(problem, budget=replace(problem.budget, **config["budget"]), parallel=config[PARALLEL])


def check_budget(problem: Problem) -> None:
    if not any(vars(problem.budget).values()):
        raise ProblemError(
            "budget: this would leave no limit at all. Set another with it, such as budget.evaluations=50."
        )
    problem.check_budget()


def value_in_words(key: str, value: Any) -> str:
    return "none" if value is None else duration(value) if key == "budget.time" else number(value)


class Held(NamedTuple):
    value: Any
    over: list[Any]  # the config's values that it takes the place of


@dataclass
class SetValues:
    """What the journal has of them."""

    held: dict[str, Held] = field(default_factory=dict)
    given: Values = field(default_factory=dict)  # to the last start, by its config and its flags
    flags: Collection[str] = ()  # the keys that it had from flags

    @classmethod
    def of(cls, events: Sequence[Event]) -> SetValues:
        found = cls()
        for event in events:
            if event["event"] == "open" and event["command"] in STARTS:
                overruled = event.get("overruled", {})
                held = {key: each for key, each in found.held.items() if key in overruled}
                found = cls(held, _flat(event["config"]) | overruled, event.get("flags", ()))
            elif event["event"] == SET:
                for key, value in event["values"].items():
                    started = [found.given[key]] if found.given and key not in found.flags else []
                    found.held[key] = Held(value, [event["config"][key], *started])
        return found

    @property
    def values(self) -> Values:
        return {key: each.value for key, each in self.held.items()}

    def holding(self, problem: Problem, flags: Collection[str], command: str) -> Values:
        """Those that stand for a command with this problem, which has these keys from flags."""

        def holds(key: str, given: Any) -> bool:
            if key in flags:
                return command in STARTS and key in self.flags and given == self.given[key]
            return given in self.held[key].over

        given = values_of(problem)
        values = {key: value for key, value in self.values.items() if holds(key, given[key])}
        try:
            if values.keys() - {PARALLEL}:
                check_budget(with_values(problem, values))
        except ProblemError:  # a limit was removed by `set`, say, and then the other from the config
            return {key: value for key, value in values.items() if key == PARALLEL}
        return values

    def notices(self, given: Values, holding: Values, flags: Collection[str]) -> list[str]:
        """Which has won, wherever the two differ."""
        notices = []
        for key, value in self.values.items():
            ours, theirs = value_in_words(key, value), value_in_words(key, given[key])
            source = f"--{key.removeprefix(BUDGET)}" if key in flags else "the config"
            if value != given[key]:
                notices.append(
                    f"{key} is {ours}, from `pesmoc set`, and not {theirs}, from {source}. "
                    f"To change it, set it again or give another value in {source}."
                    if key in holding
                    else f"{key} is {theirs}, from {source}, which is newer than the {ours} of `pesmoc set`."
                )
        return notices
