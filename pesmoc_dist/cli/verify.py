"""What `pesmoc verify` does. `cli/verdict.py` has its words."""

from __future__ import annotations

import contextlib
import json
import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pesmoc_dist.analysis.pick import predicted_choices
from pesmoc_dist.analysis.questions import Analysis
from pesmoc_dist.cli import last_pick, verdict
from pesmoc_dist.cli.progress import Progress
from pesmoc_dist.cli.story import VerifyStory
from pesmoc_dist.cli.terminal import say
from pesmoc_dist.cluster.beyond_budget import BELIEFS, Parts, verification_for, verify_event
from pesmoc_dist.cluster.errands import carry_out
from pesmoc_dist.history.designs import completing_tasks
from pesmoc_dist.history.evaluations import finite_number
from pesmoc_dist.history.front import has_models
from pesmoc_dist.journal.estimates import fingerprint
from pesmoc_dist.journal.petition import Petition
from pesmoc_dist.journal.run import Run
from pesmoc_dist.journal.set_values import PARALLEL
from pesmoc_dist.journal.summary import last_values
from pesmoc_dist.journal.verification import MOVE, Params, Verification, design_of
from pesmoc_dist.journal.view import RunView, read_run
from pesmoc_dist.problem import Problem, ProblemError
from pesmoc_dist.problem.errors import shown, suggestion
from pesmoc_dist.report.verdicts import estimate


def _constant(name: str, text: str, own: Any) -> Any:
    """Of the kind that the config gives it. A whole number stays one."""
    if isinstance(own, str):
        return text
    with contextlib.suppress(ValueError, KeyError):
        if isinstance(own, bool):
            return {"true": True, "false": False}[text.lower()]
        if (number := finite_number(float(text))) is not None:
            return int(number) if isinstance(own, int) and number.is_integer() else number
    wanted = "true or false" if isinstance(own, bool) else "a number"
    raise ProblemError(f"--with {name}: {shown(text)} is not {wanted}. Give one, as the config does.")


def changed_constants(problem: Problem, given: Sequence[str]) -> Params:
    own = {k: v for task in completing_tasks(problem) for k, v in problem.tasks[task].constants.items()}
    changed = {}
    for each in given:
        name, equals, text = map(str.strip, each.partition("="))
        if not equals:
            raise ProblemError(f"--with: {shown(each)} has no value. Write NAME=VALUE.")
        if name not in own:
            remedy = suggestion(name, own) if own else "Give it under a task's `constants` first."
            raise ProblemError(f"--with: {shown(name)} is no constant of a task that verify runs. {remedy}")
        changed[name] = _constant(name, text, own[name])
    return changed


def _subject(run: RunView, trial: int | None) -> tuple[Params, str]:
    """The design, and which it is."""
    if trial is None:
        design, name = last_pick.to_verify(run)
    elif trial in run.history.evaluations:
        design, name = design_of(run, run.history.evaluations[trial]), f"the design of trial {trial}"
    else:
        raise ProblemError(
            f"--trial: the run has no trial {trial}. `pesmoc status` lists those of the front."
        )
    if objection := run.problem.space.objection(design):
        raise ProblemError(f"{name}: {objection}. Nothing was simulated. Change the design or the config.")
    return design, name


def _beliefs(run: RunView, design: Params) -> dict[str, Any]:
    """What the models make of the design before it is verified, and in which outputs they find noise."""
    problem, history, config = run.problem, run.history, fingerprint(run.problem, run.events)
    for earlier in run.of_kind(MOVE):
        if earlier["design"] == design and earlier["of"] == config:
            return {key: earlier[key] for key in BELIEFS}
    if not has_models(history):
        return {"of": config, "noisy": [], "expected": {}, "reliability": None}
    estimate(run, analysis := Analysis(problem))
    as_read, rough = analysis.consult(history, lambda ensemble: (ensemble.as_read, ensemble.rough))
    own = (e for e in history.estimates or () if design_of(run, history.evaluations[e.trial]) == design)
    best = next(own, None) or predicted_choices(analysis, history, [design])[0]
    expected = {o.name: [best.values[o.name], best.sd.get(o.name, 0.0)] for o in problem.objectives}
    return {
        "of": config,
        "noisy": [o.name for o, read in zip(problem.measured, as_read, strict=True) if not read] + rough,
        "expected": {name: pair for name, pair in expected.items() if None not in map(finite_number, pair)},
        "reliability": finite_number(best.reliability),
    }


def begin(run: Run, design: Params, constants: Params) -> Verification:
    """Record that the design is being verified."""
    run.record([event := verify_event(run, design, constants, _beliefs(run, design))])
    return Verification(run, event, run.of_kind("open")[-1])


class _Call:
    """One call's verification, whether this command or a running job has recorded it."""

    def __init__(self, name: str, runs: int | None) -> None:
        self._name, self._runs = name, runs

    def announce(self, run: RunView, verification: Verification) -> Parts:
        self.verification, self._parts = verification, Parts(run, verification, self._runs)
        most = self._parts.most if self._parts.remain(run.history) else None
        say(verdict.opening(verification.look(run.history), self._name, most))
        return self._parts

    def listen(self, run: RunView) -> Progress:
        done = self.verification.look(run.history).spent
        return Progress(run, story=VerifyStory(run, done, lambda: self._parts.most))


def verify_design(
    problem: Problem,
    out: Path,
    *,
    trial: int | None,
    runs: int | None,
    changes: Sequence[str],
    as_json: bool,
    address: str | None,
    parallel: int | None = None,
) -> bool:
    """Whether it holds."""
    problem = problem.override(parallel=parallel)
    constants, view = changed_constants(problem, changes), read_run(problem, out)
    design, name = _subject(view, trial)
    facts = {"design": design, "constants": constants, "runs": runs, PARALLEL: parallel}
    call, flags = _Call(name, runs), [PARALLEL] if parallel else []
    petition = Petition(problem, out, MOVE, lambda: facts | {"beliefs": _beliefs(view, design)}, flags)

    def want(run: Run) -> Parts:
        return call.announce(run, begin(run, design, constants))

    def accepted(run: RunView) -> None:
        run.use({PARALLEL: min(last_values(run)[PARALLEL], parallel or math.inf)})
        call.announce(run, verification_for(run, petition.id))

    with contextlib.redirect_stdout(sys.stderr if as_json else sys.stdout):
        run, _ = carry_out(petition, view, want, call.listen, address, accepted)
    standing = call.verification.look(run.history)
    say(json.dumps(verdict.facts(standing, name), indent=2) if as_json else verdict.text(standing))
    return standing.finding.verdict == "holds"
