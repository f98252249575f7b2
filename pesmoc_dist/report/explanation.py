"""An explanation in words, for the terminal and for the page."""

from __future__ import annotations

import math
from typing import Any

from pesmoc_dist.analysis.explain import traits
from pesmoc_dist.analysis.explain.experiment import REACH, SWAPPED
from pesmoc_dist.analysis.explain.explanation import FRONT, SPACE, Explanation
from pesmoc_dist.problem import Problem
from pesmoc_dist.problem.records import CASE
from pesmoc_dist.problem.space.catalogue import Catalogue
from pesmoc_dist.problem.space.parameters import Categorical, Numeric
from pesmoc_dist.problem.wording import counted, number
from pesmoc_dist.report.blocks import listing, percent

TITLES = {SPACE: "over the whole space", FRONT: "near the front"}
NO_FRONT = "No design is known to be feasible yet, so there is no front to explain."
TRUST = "In brackets are 95% intervals. They cannot allow for an effect of which no result has shown a trace."
MEANING = (
    "An input's total index is the share of an output's variance, in your units, that would remain if all "
    "the others were fixed. That includes its interactions, so the indices may add up to over 100%."
)
LOCKED = "{} can hardly change alone, so the total shown is that of {} together."
TIED = (
    "{} are tied together. The total of each counts only the changes that the others leave open to it, so "
    "it may understate its effect. A first-order index includes the effect of the inputs that go with it."
)
OPTIONAL = (
    " A parameter that may be absent ({}) counts only in the designs that have it. Its effect is also part "
    "of the total of whatever switches it on."
)


def share(value: float, low: float, high: float) -> str:
    """The interval is rounded outwards."""
    return f"{value:.0%} ({int(round(100 * low, 6))}-{-int(round(-100 * high, 6) // 1)})"


def rough(value: Any, digits: int = 3) -> str:
    if not isinstance(value, float):
        return str(value)
    return number(float(f"{value:.{digits}g}")) if digits <= 5 else f"{value:,.{digits}g}"


def _numbers(values: list[Any], span: float) -> list[str]:
    """With digits enough to tell apart what lies within `span`, however far that is from 0."""
    ratio = max(map(abs, values)) / span if span else 1.0
    return [rough(value, min(3 + int(math.log10(max(ratio, 1.0))), 15)) for value in values]


def amount(problem: Problem, name: str, text: str) -> str:
    return f"{text} {problem.unit(name) or ''}".rstrip()


def input_name(problem: Problem, name: str) -> str:
    if name in problem.space.names:
        return name
    if any(each.name == name for each in problem.conditions.uncertain):
        return f"{name} (uncertain)"
    return "the case's name" if name == CASE else f"{name} (set by the case)"


def distribution(found: Explanation) -> str:
    """How the inputs vary in each region."""
    parameters, conditions = found.problem.space.parameters, found.problem.conditions
    logs = any(isinstance(p, Numeric) and p.log for p in parameters)
    text = "Over the whole space, all allowed designs count alike"
    text += ", on a log scale where a parameter has one" * logs
    text += ", even those that would fail or break a limit on a simulated output."
    if found.designs:
        ways = [f"each number varies by {REACH:.0%} of its range to either side of the front's designs"]
        kinds = {type(p) for p in parameters}
        ways += [f"a choice is drawn afresh {SWAPPED:.0%} of the time"] * (Categorical in kinds)
        ways += [f"a catalogue's row is among the nearest {2 * REACH:.0%}"] * (Catalogue in kinds)
        text += f" Near the front, {listing(ways)}."
    text += " An output is that of one trial, whose case is drawn by weight." * bool(conditions.cases)
    text += " Uncertain inputs follow their distributions." * bool(conditions.uncertain)
    text += " Parameters are as drawn, without their scatter." * bool(conditions.scatter)
    optional = [p.name for p in parameters if p.when]
    return text + OPTIONAL.format(listing(optional)) if optional else text


def _once(sentences: dict[str, list[str]]) -> list[str]:
    """Each with the regions in which it holds, unless that is all of them."""
    return [
        text if len(keys) == len(TITLES) else f"{TITLES[keys[0]].capitalize()}: {text}"
        for text, keys in sentences.items()
    ]


def ties(found: Explanation) -> list[str]:
    """What the indices mean where the inputs cannot vary on their own."""
    said: dict[str, list[str]] = {}
    for key, region in found.regions.items():
        own = []
        for name, tie in region.ties.items():
            group = [each for each in found.problem.trial_space.names if each in {name, *tie.others}]
            locked = [each for each in group if region.ties[each].locked]
            own.append(
                LOCKED.format(listing(locked), listing(group)) if tie.locked else TIED.format(listing(group))
            )
        if region.held:
            own.append(f"Only one value is possible for {listing(region.held)}, so there is no index.")
        for text in dict.fromkeys(own):
            said.setdefault(text, []).append(key)
    return _once(said)


def reservations(found: Explanation) -> list[str]:
    """The outputs that are not explained, and those to treat with care."""
    said: dict[tuple[str, str, str], list[str]] = {}
    for output, declined in found.to_dict()["declined"].items():
        everywhere = len(declined) == 1 + bool(found.designs) and len(set(declined.values())) == 1
        for key, why in declined.items():
            said.setdefault(("Not explained", "" if everywhere else f" {TITLES[key]}", why), []).append(
                output
            )
    for key, region in found.regions.items():
        for output, why in region.cautions.items():
            said.setdefault(("Take care", f" {TITLES[key]}", why), []).append(output)
    return [
        f"{what}{where}: {listing(list(dict.fromkeys(names)))}. {why}"
        for (what, where, why), names in said.items()
    ]


def front_source(found: Explanation) -> str:
    kind = "that the models predict" if found.predicted else "that has been simulated"
    text = f"This is the front {kind}, with {counted(found.designs, 'design')}."
    return " ".join([text, *(resting(found, "It") if found.predicted else [])])


def resting(found: Explanation, what: str) -> list[str]:
    """A sentence, if `what` rests on a limit that has no sound model."""
    if not found.doubtful:
        return []
    return [
        f"{what} may be wrong, since the limits include {listing(found.doubtful)}, with no reliable model."
    ]


def trait(problem: Problem, name: str, found: traits.Trait) -> str:
    if found.role == traits.ABSENT:
        return "is absent"
    partly = f"is in {percent(found.present)} of the designs, where it " * (found.present < 1)
    return partly + _role(problem, name, found)


def _place(problem: Problem, parameter: Numeric, found: traits.Trait) -> str:
    """Of a number that stays."""
    bound, side = (parameter.low, "lower") if found.bound == "low" else (parameter.high, "upper")
    span = parameter.high - parameter.low
    (value,), (end,) = _numbers(found.values, span), _numbers([float(bound)], span)
    where = amount(problem, parameter.name, value)
    if not found.bound:
        return f"at {where}"
    on_it = value == end or found.values == [bound]
    return f"at its {side} bound, {where}" if on_it else f"near its {side} bound, at {where}"


def _role(problem: Problem, name: str, found: traits.Trait) -> str:
    parameter, values = problem.space.layout.owners[name], found.values
    if numeric := found.column or isinstance(parameter, Numeric):
        whole = parameter.high - parameter.low if isinstance(parameter, Numeric) else 0.0
        ends = " to ".join(_numbers(values, values[-1] - values[0] or whole))
        where = amount(problem, found.column or name, ends)
    else:
        where = amount(problem, name, listing(list(map(str, values))))
    if found.role == traits.STAYS:
        stays = (
            f"stays {_place(problem, parameter, found)}" if isinstance(parameter, Numeric) else f"is {where}"
        )
        return stays + f", except in {found.elsewhere:.0%} of the designs" * bool(found.elsewhere)
    if found.role == traits.MOVES and not numeric:
        return f"moves along the front: it is {where} in turn, as {problem.objectives[0].name} gets worse"
    if found.role == traits.MOVES:
        followed = [o for o in problem.objectives if o.name in found.along]
        ways = [
            f"{o.name} gets {'better' if found.along[o.name] * o.sign < 0 else 'worse'}" for o in followed
        ]
        return f"moves along the front: as {found.column or 'it'} rises from {where}, {listing(ways)}"
    if found.role == traits.VARIES:
        return f"varies from {where}, with no clear direction" if numeric else f"varies among {where}"
    verdicts = {
        traits.INDIFFERENT: "makes little difference",
        traits.RULED: "matters only through the rules",
        traits.UNCLEAR: "may or may not matter",
    }
    return f"{verdicts[found.role]}; the front has {where}"
