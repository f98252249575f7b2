"""What `pesmoc verify` does. `cli/verdict.py` has its words."""

from __future__ import annotations

import contextlib
import json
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
from pesmoc_dist.cluster.beyond_budget import Parts, simulate
from pesmoc_dist.cluster.job import rehearsed_program
from pesmoc_dist.cluster.stop import Stop
from pesmoc_dist.history.designs import completing_tasks
from pesmoc_dist.history.evaluations import finite_number
from pesmoc_dist.history.front import has_models
from pesmoc_dist.journal.estimates import fingerprint
from pesmoc_dist.journal.run import Run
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
            return {key: earlier[key] for key in ("of", "noisy", "expected", "reliability")}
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
    facts = {"design": design, "constants": constants, "first": run.history.next_id}
    run.record([event := {"event": MOVE} | facts | _beliefs(run, design)])
    return Verification(run, event, run.of_kind("open")[-1])


def verify_design(
    problem: Problem,
    out: Path,
    *,
    trial: int | None,
    runs: int | None,
    changes: Sequence[str],
    as_json: bool,
    address: str | None,
) -> bool:
    """Whether it holds."""
    constants = changed_constants(problem, changes)
    design, name = _subject(read_run(problem, out), trial)
    problem.check_tasks()
    with contextlib.redirect_stdout(sys.stderr if as_json else sys.stdout), (stop := Stop()).on_signals():
        program = rehearsed_program(problem, address)
        with Run.open(problem, out, command=MOVE) as run:
            verification = begin(run, design, constants)
            parts, standing = Parts(run, verification, runs), verification.look(run.history)
            say(verdict.opening(standing, name, parts.most if parts.remain(run.history) else None))
            story = VerifyStory(run, standing.spent, lambda: parts.most)
            simulate(run, parts, program, stop, lambda run: Progress(run, story=story), address)
            standing = verification.look(run.history)
    say(json.dumps(verdict.facts(standing, name), indent=2) if as_json else verdict.text(standing))
    return standing.finding.verdict == "holds"
