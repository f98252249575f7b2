"""The files made from a journal. Those that need no model come first, so that nothing can lose them."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from pesmoc_dist.history.front import TRIALS
from pesmoc_dist.journal.durable import write_atomically
from pesmoc_dist.journal.file import JOURNAL
from pesmoc_dist.journal.lock import FolderBusy
from pesmoc_dist.journal.run import Run
from pesmoc_dist.journal.summary import is_live, state
from pesmoc_dist.journal.view import RunView, read_run
from pesmoc_dist.problem import Problem
from pesmoc_dist.problem.wording import counted
from pesmoc_dist.report.cautions import cautions, warning_lines
from pesmoc_dist.report.data import ModelResults, ReportData, pass_on_interruption
from pesmoc_dist.report.verdicts import estimate, keep_verdicts, kept_verdicts
from pesmoc_dist.tables.writer import evaluations_table, to_csv
from pesmoc_dist.tracking.tracker import Tracker

if TYPE_CHECKING:
    from pesmoc_dist.analysis.questions import Analysis

log = logging.getLogger("pesmoc_dist")

OnStep = Callable[[str], None]  # is told what comes next, and may raise SystemExit to stop there


class ReportNotWritten(OSError):
    """The tables were written, but report.html was not."""


@dataclass(frozen=True)
class Results:
    evaluations: pd.DataFrame
    front: pd.DataFrame
    recommended: pd.DataFrame
    hypervolume: float
    reference: dict[str, float]  # in the user's units; empty while nothing has been measured
    files: list[Path]  # those that were written
    report_error: str | None = None  # why report.html is not among them


def _quietly(step: str) -> None:
    pass


def _write(run: RunView, name: str, table: pd.DataFrame) -> Path:
    return write_atomically(run.folder / name, to_csv(table))


def write_measured(run: RunView) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Write and return the evaluations and the evaluated front."""
    evaluations = evaluations_table(run.history)
    hosts = {event["trial"]: event.get("host") for event in run.of_kind("finish")}
    evaluations.insert(list(evaluations).index("_error") + 1, "_host", evaluations["trial"].map(hosts))
    _write(run, "evaluations.csv", evaluations)
    front = kept_verdicts(run).front
    _write(run, "front.csv", front)
    return evaluations, front


def write_page(data: ReportData, on_step: OnStep = _quietly) -> Path:
    """Write report.html."""
    from pesmoc_dist.report.page import render

    text = render(data, on_step)
    on_step("Writing report.html")
    return write_atomically(data.run.folder / "report.html", text)


def _failed(error: Exception, loss: str) -> str:
    pass_on_interruption(error)
    log.warning("%s, because the model failed: %r", loss, error)
    return f"The model failed: {error!r}"


def _ask_model(data: ReportData, analysis: Analysis, on_step: OnStep) -> ReportData:
    """The data with all that the model could add."""
    history, front = data.history, data.front
    try:
        on_step("Fitting the models, and finding the predicted front")
        estimate(data.run, analysis)
        recommended = analysis.recommend(history)
        if not data.problem.exact_limits or history.estimates is not None or TRIALS in front:
            front = analysis.front(history)
    except Exception as error:
        return replace(data, model=ModelResults(absent=_failed(error, "There is no new recommendation")))
    try:
        on_step("Checking the models")
        diagnostics = analysis.diagnose(history)
        absent = "There are too few results for a model yet." if diagnostics is None else ""
    except Exception as error:
        diagnostics, absent = None, _failed(error, "The report lacks its checks")
    model = ModelResults(None if absent else analysis, recommended, diagnostics, absent)
    return replace(data, front=front, model=model)


def _write_recommended(run: RunView, recommended: pd.DataFrame | None) -> tuple[pd.DataFrame, list[Path]]:
    """Where the model gave no answer, an earlier recommendation is never replaced by an empty one."""
    if recommended is None:
        problem, path = run.problem, run.folder / "recommended.csv"
        columns = dict.fromkeys([*problem.space.names, *problem.predicted_columns])
        recommended = pd.DataFrame(columns=list(columns), dtype=float)
        if path.is_file() and len(path.read_bytes().splitlines()) > 1:
            log.warning("%s was kept as it is, and may be out of date. `pesmoc report` renews it.", path)
            return recommended, []
    return recommended, [_write(run, "recommended.csv", recommended)]


def write_results(
    run: RunView, analysis: Analysis | None, final: bool = True, *, on_step: OnStep = _quietly
) -> Results:
    """Write the tables and the report.

    Args:
        run: The run, in whose folder the files go.
        analysis: What fits the models. With None the files are written quickly, without them.
        final: Whether the budget or the space is used up, so that the initial design can grow no more.
        on_step: Is told of each step before it begins.

    Returns:
        The tables and the files' paths. If report.html could not be written, `report_error` says why.
    """
    on_step("Writing the tables")
    evaluations, front = write_measured(run)
    if final and isinstance(run, Run):
        run.complete()
    no_model = ModelResults(absent='The run ended before the model was asked. Run "pesmoc report" to add it.')
    data = ReportData(run, front, no_model, live=not isinstance(run, Run) and is_live(run))
    if analysis is not None:
        data = _ask_model(data, analysis, on_step)
    on_step("Writing the recommendation")
    if data.front is not front:
        _write(run, "front.csv", data.front)
    if data.model.diagnostics is not None:
        keep_verdicts(run, data.front, data.model.diagnostics.poor, data.model.diagnostics.rough)
    recommended, written = _write_recommended(run, data.model.recommended)
    files = [run.folder / "evaluations.csv", run.folder / "front.csv", *written]
    results = Results(evaluations, data.front, recommended, *data.hypervolume, files)
    try:
        return replace(results, files=[*files, write_page(data, on_step)])
    except Exception as error:
        pass_on_interruption(error)
        stale = ". The one that is there is out of date" * (run.folder / "report.html").is_file()
        message = f"The tables were written, but report.html was not: {error!r}{stale}"
        log.warning("%s.", message)
        return replace(results, report_error=message)


def _open(problem: Problem, out: Path) -> RunView:
    """The run, locked if no other command holds it. A folder without one is refused, and is not made."""
    if (Path(out) / JOURNAL).is_file():
        with contextlib.suppress(FolderBusy):
            return Run.open(problem, out, command="report")
    return read_run(problem, out)


def _rebuild_and_log(run: Run, analysis: Analysis, on_step: OnStep) -> Results:
    with Tracker(run) as tracker:
        now = state(run, live=False)
        status = "KILLED" if now == "stopped" else "FINISHED"
        try:
            results = write_results(run, analysis, final=now == "finished", on_step=on_step)
            on_step("Bringing MLflow up to date")
        except (SystemExit, KeyboardInterrupt):
            tracker.close(status, hurry=True)
            raise
        tracker.close(status, results.files)
    return results


def rebuild(problem: Problem, out: Path, on_step: OnStep = _quietly) -> str:
    """Remake the tables and the report, and fill in what MLflow lacks. It works during a run too.

    Returns:
        What to tell the user.

    Raises:
        ReportNotWritten: If report.html could not be written.
    """
    from pesmoc_dist.analysis.questions import Analysis

    on_step("Reading the journal")
    run = _open(problem, out)
    with run if isinstance(run, Run) else contextlib.nullcontext():
        if not run.events:
            return f"The journal in {out} is empty: there is nothing to report."
        if isinstance(run, Run):
            results = _rebuild_and_log(run, Analysis(problem), on_step)
        else:  # its coordinator is the one to talk to MLflow
            results = write_results(run, Analysis(problem), on_step=on_step)
    if results.report_error:
        raise ReportNotWritten(f"There is no new report.html in {out}. The tables there are up to date.")
    front, recommended = counted(len(results.front), "design"), len(results.recommended)
    files = "".join(f"\n  {path}" for path in results.files)
    kept = kept_verdicts(run)
    found = [each.text for each in cautions(run, results.front, kept.poor, kept.rough)]
    said = f"The front has {front}, and the model recommends {recommended}. Wrote:{files}"
    return "\n".join([said, *warning_lines(found)])
