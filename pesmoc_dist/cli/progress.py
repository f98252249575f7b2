"""What a job prints: a line for each trial, a live bar or now and then a line on the whole, and a summary."""

from __future__ import annotations

import contextlib
import sys
import time
from typing import Self

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from pesmoc_dist.cli.story import Story, budget_in_words, constants_in_words
from pesmoc_dist.cli.terminal import pairs, say
from pesmoc_dist.cluster.listener import Ending
from pesmoc_dist.evaluate.batch.survey import survey
from pesmoc_dist.history.designs import design_in, designs_of
from pesmoc_dist.history.evaluations import Evaluation, History, Trial
from pesmoc_dist.journal.view import RunView
from pesmoc_dist.problem.wording import counted, duration, some
from pesmoc_dist.report.status import status
from pesmoc_dist.search.initial import start_trials

# Seconds between lines on how the run stands, where no bar shows it: a share of its age, within these limits.
SHORTEST_WAIT, LONGEST_WAIT = 10.0, 600.0


class Progress:
    """The `Listener` that prints. Jobs that share a terminal each start their lines with a `label`."""

    def __init__(self, run: RunView, label: str | None = None, *, story: Story | None = None) -> None:
        self.run = run
        self.prefix = f"{label}: " if label else ""
        console = Console()
        live = not label and console.is_terminal and not console.is_dumb_terminal and console.file.isatty()
        self._live = Live(console=console, transient=True, refresh_per_second=4) if live else None
        self._story = story or Story(run)
        self._began = self._last_said = time.monotonic()

    @classmethod
    def labelled(cls, label: str, run: RunView) -> Self:
        return cls(run, label)

    def say(self, text: str) -> None:
        say(self.prefix + text)

    def opened(self) -> None:
        problem, history, folder = self.run.problem, self.run.history, self.run.folder
        verb = f"Resuming after {counted(history.trials, 'trial')}:" if history.trials else "Starting"
        self.say(f"{verb} {problem.name} in {folder}, {problem.parallel} at a time.")
        self.say(f"The budget is {budget_in_words(problem)}. {folder / 'report.html'} follows the run.")
        for name, rows in history.related.items():
            self.say(f"The related study {name} gives the models {counted(len(rows), 'result')}.")

    def working(self) -> contextlib.AbstractContextManager[object]:
        return self._live or contextlib.nullcontext()

    def finished(self, evaluation: Evaluation) -> None:
        self.say(self._story.line(evaluation))

    def retried(self, trial: Trial, cause: str) -> None:
        self.say(f"Trial {trial.id} was lost and will run again: {cause}")

    def attempt_failed(self, trial: Trial, cause: str) -> None:
        constants = constants_in_words(self.run.problem.tasks[trial.task], trial.attempt + 1)
        self.say(f"Trial {trial.id} will be tried again {constants}. Attempt {trial.attempt} failed: {cause}")

    def steered(self, command: str, said: str) -> None:
        self._story.forget_front()
        self.say(f"From `pesmoc {command}`: {said}")

    def writing(self) -> None:
        self.say("Working out the predicted front and the report. The first time, that can take a minute.")

    def ended(self, ending: Ending) -> None:
        self.say(("" if self.prefix else "\n") + summary(self.run, ending))

    def stopping(self, running: int, *, now: bool) -> None:
        wait = f"after {counted(running, 'running trial')}" if running else "once the results are written"
        text = "Stopping now." if now else f"Stopping {wait}. Press Ctrl-C again to stop now."
        say(self.prefix + text, sys.stderr)

    def waiting(self, running: int, *, proposing: bool) -> None:
        if self._live is None:
            now = time.monotonic()
            if now - self._last_said >= min(max((now - self._began) / 10, SHORTEST_WAIT), LONGEST_WAIT):
                self._last_said = now
                self.say(self._story.standing(running))
            return
        history = self.run.history
        used, whole = self._story.used()
        failed = sum(evaluation.status == "failed" for evaluation in history)
        facts = [f"{used:.0%} of {whole}", f"{duration(history.elapsed)} on the clock", f"{running} running"]
        facts += [f"{failed} failed"] * bool(failed) + ["proposing"] * proposing
        row = Table.grid(padding=(0, 1))
        row.add_row(ProgressBar(total=1.0, completed=used, width=20), Text(", ".join(facts), no_wrap=True))
        self._live.update(row)


def summary(run: RunView, ending: Ending) -> str:
    """The closed run's status, with its front and what to doubt in it; why it ended; where its files are."""
    search, results = ending.search, ending.results
    lines = [status(run.problem, run.folder, whereabouts=survey(run.folder / "trials")), ""]
    if search.why_ended:
        lines.append(search.why_ended)
    elif search.exhausted:
        lines.append("The space is exhausted: no design is left to try.")
    if not ending.stopped and (unpaid := unpaid_start_designs(run.history)):
        lines.append(
            f"The budget did not pay for {counted(len(unpaid), 'design')} under `start` "
            f"(number {some(unpaid)} in the list). Raise the budget, or use `pesmoc try`."
        )
    if search.fallbacks:
        lines.append(f"Numerical fallbacks: {pairs(search.fallbacks)}")
    if len(results.recommended):
        lines.append(f"The model recommends {counted(len(results.recommended), 'design')}.")
    lines += ["Files:", *(f"  {path}" for path in results.files), f"  {run.folder / 'trials'}/ (logs)"]
    return "\n".join([*lines, *ending.tracker.directions()])


def unpaid_start_designs(history: History) -> list[int]:
    """The `start` designs, counted from 1, on which a task has yet to be started."""
    problem = history.problem
    designs = designs_of(history) if problem.start else {}
    return [
        position
        for position, params in enumerate(start_trials(problem), 1)
        if design_in(designs, params, problem).to_do(problem)
    ]
