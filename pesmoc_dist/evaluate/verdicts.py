"""What becomes of a trial's values once it has ended: its formulas over curves, and its task's rules."""

from __future__ import annotations

import contextlib
from collections.abc import Container, Iterable, Mapping
from dataclasses import replace
from typing import Any

from pesmoc_dist.evaluate.inputs import Inputs, wildcard
from pesmoc_dist.evaluate.messages import STDERR, STDOUT, Outcome, TaskSpec, TrialRequest
from pesmoc_dist.evaluate.reading.text import TextFile, lines_holding
from pesmoc_dist.problem.curves import work_out
from pesmoc_dist.problem.errors import shown, suggestion
from pesmoc_dist.problem.expressions.curve import Curve, NoValue, is_curve
from pesmoc_dist.problem.plain import plain
from pesmoc_dist.problem.records import Prints
from pesmoc_dist.problem.trial_rules import ABORT_IF, VALID_IF, Rule, Verdict, label, verdict


def judged(spec: TaskSpec, request: TrialRequest, ended: Outcome, unread: Mapping[str, str]) -> Outcome:
    """The outcome of a simulation that ended well. `unread` says why some of its names have no value."""
    values, causes = work_out(dict(spec.formulas), request.arguments, ended.results, unread)
    results = {name: value for name, value in ended.results.items() if name not in causes} | values
    errors = [ended.error, *(cause for name, cause in causes.items() if name in spec.outputs)]
    doubts = [f"The extra {cause}." for name, cause in causes.items() if name not in spec.outputs]
    rules = [*((ABORT_IF, rule) for rule in spec.abort_if), *((VALID_IF, rule) for rule in spec.valid_if)]
    found = [_verdict(key, rule, spec, request, results, unread) for key, rule in rules]
    broken = [each.text for each in found if each.fails]
    lacking = [name for name in spec.ruled if name not in results]
    strangers = [name for name in lacking if not spec.declares(name) and name not in unread]
    doubts += [f"abort_if has no effect without a value for {name!r}." for name in lacking if not broken]
    passed = tuple(label(*rule) for rule, each in zip(rules, found, strict=True) if not each.fails)
    return replace(
        ended,
        results=results,
        error="; ".join(filter(None, [*broken, *errors])) or None,
        rejected=bool(broken),
        # A failed trial hands no files on, so an edit of the rules cannot make it good for later tasks.
        passed=passed if broken and not (any(errors) or spec.has_downstream) else None,
        verdicts=tuple(each.text for each in found),
        strangers=() if ended.error else tuple(strangers),
        warnings=(*ended.warnings, *doubts),
    )


def _verdict(
    key: str,
    rule: Rule,
    spec: TaskSpec,
    request: TrialRequest,
    results: Mapping[str, Any],
    unread: Mapping[str, str],
) -> Verdict:
    if isinstance(rule, Prints):
        inputs = Inputs(request.trial_folder)
        names = [name for pattern in files_of(rule, request) for name in inputs.own_matches(pattern)[-1:]]
        files = (TextFile(inputs.folder / name, inputs.written_from(name)) for name in names)
        return on_text(key, rule, (block.text for file in files for block in file.blocks()))
    if not (missing := [name for name in rule.truth.reads if name not in results]):
        return rule.judge({**results, **request.arguments})
    name, start = missing[0], f"{label(key, rule)} cannot be judged: "
    if spec.declares(name):  # a sign of trouble may be printed only when there is some
        return Verdict(key == VALID_IF, start + unread.get(name, f"there is no value for {name!r}"))
    if name in unread:
        return Verdict(True, start + unread[name])
    remedy = suggestion(name, dict.fromkeys([*results, *unread, *request.arguments])).removesuffix(".")
    return Verdict(True, f"{start}the trial gave no {shown(name)}. {remedy}")


def files_of(rule: Prints, request: TrialRequest) -> list[str]:
    return [STDOUT, STDERR] if rule.file is None else [wildcard(rule.file, request)]


def on_text(key: str, rule: Prints, blocks: Iterable[str]) -> Verdict:
    holding = (text for text in blocks if rule.prints in text)
    lines = next((lines_holding(rule.prints, text, any_case=False) for text in holding), [])
    line = f": {shown(' '.join(lines[-1].split()))}" if lines else ""
    return verdict(key, rule, bool(lines), line)


def storable(results: Mapping[str, Any], curves: Container[str]) -> dict[str, Any]:
    """The results as the journal holds them. `curves` are the names that may be such."""
    return {name: _storable(name, value) if name in curves else value for name, value in results.items()}


def _storable(name: str, value: Any) -> Any:
    with contextlib.suppress(NoValue):
        if is_curve(value):
            return Curve.of(name, value).to_store()
    return plain(value)
