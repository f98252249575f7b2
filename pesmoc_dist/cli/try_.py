"""What `pesmoc try` does and says."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pesmoc_dist.analysis.findings import CaseMargin, joined, judge
from pesmoc_dist.analysis.pick import Choice, Wishes, predicted_choices
from pesmoc_dist.analysis.questions import Analysis
from pesmoc_dist.analysis.risks import Margin
from pesmoc_dist.cli import last_pick
from pesmoc_dist.cli.choices import aligned, design_in_words, margin_in_words, quantity
from pesmoc_dist.cli.job import try_designs
from pesmoc_dist.cli.terminal import say
from pesmoc_dist.evaluate.errors import RunFailed
from pesmoc_dist.history.designs import Design, Designs, design_in, designs_of
from pesmoc_dist.history.evaluations import Evaluation, History
from pesmoc_dist.history.front import front_designs, has_models
from pesmoc_dist.history.stand_ins import without_stand_ins
from pesmoc_dist.journal.file import JOURNAL
from pesmoc_dist.journal.view import RunView, read_run
from pesmoc_dist.problem import Problem, ProblemError
from pesmoc_dist.problem.records import MEAN
from pesmoc_dist.problem.wording import some
from pesmoc_dist.report.cautions import checked_cautions, warning_lines
from pesmoc_dist.tables.reader import read_designs

Params = dict[str, Any]


def _designs(run: RunView, file: Path | None) -> tuple[list[Params], Wishes]:
    """Each design once. All must lie within the space, whose bounds and rules say what can be simulated."""
    if file is None:
        design, wishes = last_pick.load(run)
        named = {"the last pick": design}
    else:
        named = {f"{file}, row {row.line}": row.params for row in read_designs(file, run.problem)}
        wishes = Wishes(run.problem)
    if not named:
        raise ProblemError(f"{file}: there is no design. Add a row with a value for each parameter.")
    for name, design in named.items():
        if objection := run.problem.space.objection(design):
            raise ProblemError(
                f"{name}: {objection}. Nothing was simulated. Change the design or the config."
            )
    return list({run.history.key(d): d for d in named.values()}.values()), wishes


def try_and_compare(problem: Problem, out: Path, file: Path | None, address: str | None) -> None:
    # A table can be tried before there is any run.
    run = read_run(problem, out) if file is None or (out / JOURNAL).exists() else RunView(problem, out)
    designs, wishes = _designs(run, file)
    analysis, known = Analysis(problem), has_models(run.history)
    predictions = predicted_choices(analysis, run.history, designs) if known else [None] * len(designs)
    started = set(try_designs(problem, out, designs, address=address))

    run = read_run(problem, out)
    cautions = checked_cautions(run, analysis)  # and with them the estimates, on which the front may rest
    history = without_stand_ins(run.history)
    results, front = designs_of(history), {history.drawn_key(each.params) for each in front_designs(history)}
    trials: dict[tuple[Any, ...], list[Evaluation]] = {}
    for evaluation in history:
        if evaluation.status != "withdrawn" and not evaluation.source and not evaluation.constants:
            trials.setdefault(history.drawn_key(evaluation.params), []).append(evaluation)
    complete = False
    for params, predicted in zip(designs, predictions, strict=True):
        key, cases = history.drawn_key(params), _in_cases(results, params, problem)
        own = trials.get(key, [])
        new = [e for e in own if e.id in started]
        say(f"\n{_title(problem, params, new or own, is_new=bool(new))}")
        values, margins = _over_cases(problem, cases)
        now = Choice(params, values)
        say("\n".join(_comparison(problem, now, margins, predicted if new else None)))
        if wishes and problem.conditions.deviating:  # only the models know its share of good parts
            now = replace(now, reliability=predicted_choices(analysis, run.history, [params])[0].reliability)
        say(f"  {_outcome(history, now, cases, margins, new or own, wishes, on_front=key in front)}")
        complete |= all(case.complete(problem) for case in cases)
    for line in warning_lines(cautions):
        say(line)
    if not complete:
        raise RunFailed("No design gave every output.")


def _in_cases(results: Designs, params: Params, problem: Problem) -> list[Design]:
    """What is known of a design in each case, with the uncertain inputs at their means."""
    cases = range(len(problem.conditions.weights))
    return [design_in(results, problem.trial_space.trial(params, case), problem) for case in cases]


def _over_cases(problem: Problem, cases: list[Design]) -> tuple[dict[str, float], list[CaseMargin]]:
    """The outputs as their `over` joins them, and the tightest margin of each limit."""
    values = np.array([[case.values.get(name, np.nan) for name in problem.output_names] for case in cases])
    found = {
        o.name: float(joined(column, o, o.shown_over, problem))
        for o, column in zip(problem.outputs, values.T, strict=True)
    }
    known = (m for m in judge(values[None], problem, "exact").margins if m.room is not None)
    tightest = {(m.output, m.kind): m for m in sorted(known, key=lambda m: -(m.room or 0.0))}
    in_order = (tightest.get((o.name, kind)) for o in problem.outputs for kind in o.thresholds)
    return {name: value for name, value in found.items() if not np.isnan(value)}, list(filter(None, in_order))


def _title(problem: Problem, params: Params, trials: list[Evaluation], *, is_new: bool) -> str:
    ids = (
        f"Trial{'s' if len(trials) > 1 else ''} {some([e.id for e in trials])}" if trials else "Not simulated"
    )
    return f"{ids}{'' if is_new or not trials else ', from before'}: {design_in_words(problem, params)}"


def _limit(margin: CaseMargin) -> str:
    where = {None: "", MEAN: " in the mean"}.get(margin.case, f" in {margin.case}")
    return margin_in_words(Margin(margin.output, margin.kind, margin.limit, margin.room or 0.0)) + where


def _comparison(
    problem: Problem, tried: Choice, margins: list[CaseMargin], predicted: Choice | None
) -> list[str]:
    # Otherwise the prediction is of a mean, and its sd says nothing of how far one trial may lie from it.
    comparable = not (problem.conditions.deviating or problem.trial_space.seeds)
    rows = [["", "predicted", "simulated", "off by" * comparable, ""]]
    for name in (name for name in problem.output_names if name not in tried.params):
        value, expected, error = tried.values.get(name), "", ""
        if predicted is not None:
            median, sd = predicted.values[name], predicted.sd[name]
            expected = quantity(problem, name, median, sd)
            error = f"{(value - median) / sd:+.1f} sd" if value is not None and sd > 0 and comparable else ""
        simulated = "no result" if value is None else quantity(problem, name, value)
        rows.append(
            [name, expected, simulated, error, "; ".join(_limit(m) for m in margins if m.output == name)]
        )
    return aligned(rows if predicted else [[row[0], row[2], row[4]] for row in rows])


def _outcome(
    history: History,
    tried: Choice,
    cases: list[Design],
    margins: list[CaseMargin],
    trials: list[Evaluation],
    wishes: Wishes,
    *,
    on_front: bool,
) -> str:
    problem = history.problem
    if not all(case.complete(problem) for case in cases):
        causes = [e.error.strip().partition("\n")[0] for e in trials if e.error]
        return f"It failed: {causes[-1]}" if causes else "It lacks an output."
    meets = not any(margin.broken for margin in margins)
    ids = {trial.id for trial in trials}
    is_exact = not any(any(each.sd.values()) for each in history.estimates or () if each.trial in ids)
    if problem.conditions.deviating or problem.trial_space.seeds or not is_exact:
        how = "As drawn" if problem.conditions.deviating else "By these readings"
        sentence = (
            f"{how}, it {'meets the limits' if meets else 'breaks a limit'}. By the best estimates it is "
            f"{'on' if on_front else 'not on'} the front. `pesmoc verify` tests whether it holds."
        )
    elif meets:
        sentence = "It is feasible, and " + (
            "on the front." if on_front else "another simulated design beats it."
        )
    else:
        return "It is not feasible."
    if broken := wishes.broken(tried):
        return f"{sentence} But it breaks {' and '.join(broken)}."
    return sentence + (" It meets the wishes." if wishes else "")
