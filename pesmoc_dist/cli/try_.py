"""What `pesmoc try` does and says."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from pesmoc_dist.analysis.pick import Choice, Wishes, predicted_choices
from pesmoc_dist.analysis.questions import Analysis
from pesmoc_dist.cli import last_pick
from pesmoc_dist.cli.choices import aligned, limits, quantity
from pesmoc_dist.cli.job import try_designs
from pesmoc_dist.cli.terminal import say
from pesmoc_dist.evaluate.errors import RunFailed
from pesmoc_dist.history.designs import Design, designs_of
from pesmoc_dist.history.evaluations import Evaluation
from pesmoc_dist.history.front import front_designs, has_models, is_feasible
from pesmoc_dist.history.stand_ins import without_stand_ins
from pesmoc_dist.journal.file import JOURNAL
from pesmoc_dist.journal.view import RunView, read_run
from pesmoc_dist.problem import Problem, ProblemError
from pesmoc_dist.problem.wording import some
from pesmoc_dist.report.cautions import checked_cautions, warning_lines
from pesmoc_dist.tables.reader import read_designs

Params = dict[str, Any]


def _designs(run: RunView, file: Path | None) -> tuple[list[Params], Wishes]:
    """Each design once. All must lie within the space, whose bounds and rules say what can be simulated."""
    if file is None:
        design, where = last_pick.load(run)
        named = {"the last pick": design}
    else:
        named, where = {f"{file}, row {row.line}": row.params for row in read_designs(file, run.problem)}, []
    if not named:
        raise ProblemError(f"{file}: there is no design. Add a row with a value for each parameter.")
    for name, design in named.items():
        if objection := run.problem.space.objection(design):
            raise ProblemError(
                f"{name}: {objection}. Nothing was simulated. Change the design or the config."
            )
    return list({run.history.key(d): d for d in named.values()}.values()), Wishes(run.problem, where)


def try_and_compare(problem: Problem, out: Path, file: Path | None, address: str | None) -> None:
    # A table can be tried before there is any run.
    run = read_run(problem, out) if file is None or (out / JOURNAL).exists() else RunView(problem, out)
    designs, wishes = _designs(run, file)
    analysis, known = Analysis(problem), has_models(run.history)
    predictions = predicted_choices(analysis, run.history, designs) if known else [None] * len(designs)
    started = set(try_designs(problem, out, designs, address=address))

    run = read_run(problem, out)
    history = without_stand_ins(run.history)
    results, front = designs_of(history), {history.key(design.params) for design in front_designs(history)}
    trials: dict[tuple[Any, ...], list[Evaluation]] = {}
    for evaluation in history:
        if evaluation.status != "withdrawn" and not evaluation.source:
            trials.setdefault(history.key(evaluation.params), []).append(evaluation)
    for params, predicted in zip(designs, predictions, strict=True):
        key = history.key(params)
        design, own = results.get(key, Design(params)), trials.get(key, [])
        new = [e for e in own if e.id in started]
        say(f"\n{_title(problem, params, new or own, is_new=bool(new))}")
        say("\n".join(_comparison(problem, design, predicted if new else None)))
        say(f"  {_outcome(problem, design, new or own, wishes, on_front=key in front)}")
    for line in warning_lines(checked_cautions(run, analysis)):
        say(line)
    if not any(results[key].complete(problem) for key in map(history.key, designs) if key in results):
        raise RunFailed("No design gave every output.")


def _title(problem: Problem, params: Params, trials: list[Evaluation], *, is_new: bool) -> str:
    values = ", ".join(f"{name} = {quantity(problem, name, value)}" for name, value in params.items())
    ids = (
        f"Trial{'s' if len(trials) > 1 else ''} {some([e.id for e in trials])}" if trials else "Not simulated"
    )
    return f"{ids}{'' if is_new or not trials else ', from before'}: {values}"


def _comparison(problem: Problem, design: Design, predicted: Choice | None) -> list[str]:
    result = Choice(design.params, design.values)
    rows = [["", "predicted", "simulated", "off by", ""]]
    for name in (name for name in problem.output_names if name not in design.params):
        value, expected, error = result.values.get(name), "", ""
        if predicted is not None:
            median, sd = predicted.values[name], predicted.sd[name]
            expected = quantity(problem, name, median, sd)
            error = f"{(value - median) / sd:+.1f} sd" if value is not None and sd > 0 else ""
        simulated = "no result" if value is None else quantity(problem, name, value)
        rows.append([name, expected, simulated, error, limits(problem, result, name)])
    return aligned(rows if predicted else [[row[0], row[2], row[4]] for row in rows])


def _outcome(
    problem: Problem, design: Design, trials: list[Evaluation], wishes: Wishes, *, on_front: bool
) -> str:
    if not design.complete(problem):
        causes = [e.error.strip().partition("\n")[0] for e in trials if e.error]
        return f"It failed: {causes[-1]}" if causes else "It lacks an output."
    if not is_feasible(design, problem):
        return "It is not feasible."
    sentence = "It is feasible, and " + (
        "on the front." if on_front else "another simulated design beats it."
    )
    if broken := wishes.broken(design.params, design.values):
        return f"{sentence} But it breaks {' and '.join(broken)}."
    return sentence + (" It meets the wishes." if wishes else "")
