"""Ask and tell, in this process: no Ray, no MLflow, and no file written."""

from __future__ import annotations

import difflib
import logging
import os
import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

import pandas as pd

from pesmoc_dist.analysis.predictions import Exported
from pesmoc_dist.history.designs import coarse_tasks
from pesmoc_dist.history.evaluations import History, Trial, unusable_sds
from pesmoc_dist.history.validity import validity
from pesmoc_dist.journal.related import read_studies
from pesmoc_dist.journal.summary import warn_of_edits
from pesmoc_dist.journal.view import read_folder, read_run
from pesmoc_dist.problem import Problem, ProblemError
from pesmoc_dist.problem.columns import RESERVED
from pesmoc_dist.problem.errors import listed, shown, suggestion
from pesmoc_dist.problem.wording import may_be_noisy
from pesmoc_dist.released.pickles import optimizer_state
from pesmoc_dist.search.engine import Search
from pesmoc_dist.tables.writer import evaluations_table

PICKLE_FORMAT = 1
OWN = ("problem", "_history", "_search", "_made", "_handed_out", "_warned")  # other attributes are the user's


def _checked(problem: Any) -> Problem:
    if not isinstance(problem, Problem):
        raise ProblemError(f"{shown(problem)} is no Problem. Make one with Problem.from_dict or from_file.")
    return problem


def _count(n: Any) -> int:
    if isinstance(n, bool) or not isinstance(n, Integral) or int(n) < 0:
        raise ProblemError(f"n: {shown(n)} is no count. Give a whole number, 0 or more.")
    return int(n)


def _results(outputs: Any) -> dict[str, Any]:
    if not hasattr(outputs, "keys"):
        raise ProblemError(f"outputs: {shown(outputs)} is no dict. Give each output's value by its name.")
    return dict(outputs)


def _misspelling(strangers: list[str], missing: list[str]) -> str:
    """A warning about names that are no outputs, in a result that lacks some."""
    folded = {name.casefold(): name for name in missing}
    for stranger in strangers:
        if close := difflib.get_close_matches(stranger[:100].casefold(), folded, n=1):
            return f"outputs: {shown(stranger)} is no output. Did you mean {folded[close[0]]!r}?"
    return (
        f"outputs: there is no value for {listed(missing)}, and the search does not use "
        f"{listed(map(shown, strangers))}. If that is a misspelling, use the output's name."
    )


class Optimizer:
    """Proposes trials for a problem, and learns from their results, which may come in any order.

    It works in this process and saves nothing. With no `budget` in the problem, the loop is yours to end.

    Args:
        problem: What to optimise. It needs only `parameters` and `objectives`.
    """

    def __init__(self, problem: Problem) -> None:
        self._set_up(_checked(problem))
        self._history.related = {study.path: study.rows for study in read_studies(problem)}

    def _set_up(self, problem: Problem) -> None:
        self.problem = problem
        self._history, self._search = History(problem), Search(problem)
        self._made = time.monotonic()
        self._handed_out: dict[int, float] = {}
        self._warned: set[str] = set()

    @classmethod
    def load(cls, folder: str | os.PathLike[str], problem: Problem | None = None) -> Optimizer:
        """Open a run, finished or not, to question its results. Nothing is ever written to it.

        Args:
            folder: The run's folder, such as `runs/beam`.
            problem: Takes the place of the config that the run last had, for instance to raise the budget.

        Returns:
            An optimizer that holds the run's history.
        """
        path = Path(folder).expanduser()
        run = read_folder(path) if problem is None else read_run(_checked(problem), path)
        warn_of_edits(run)
        optimizer = cls(replace(run.problem, related=()))  # the run has kept them
        optimizer.problem, optimizer._history = run.problem, run.history
        if run.is_estimated:
            optimizer._search.analysis.adopt(run.history)
        optimizer._made -= run.history.elapsed
        return optimizer

    def __getstate__(self) -> dict[str, Any]:
        """Plain data. Times are ages, so a pause is charged neither to the budget nor to a running trial."""
        now = time.monotonic()
        return {
            "format": PICKLE_FORMAT,
            "problem": self.problem,
            "history": self._history.state(),
            "search": self._search.state(),
            "age": now - self._made,
            "trial_ages": {id: now - moment for id, moment in self._handed_out.items()},
            "warned": sorted(self._warned),
            "attributes": {name: value for name, value in vars(self).items() if name not in OWN},
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = state if "format" in state else optimizer_state(state)
        if state["format"] > PICKLE_FORMAT:
            raise ProblemError("This optimizer was pickled by a later pesmoc-dist. Upgrade to load it.")
        self._set_up(state["problem"])
        self._history.restore(state["history"])
        self._search.restore(state["search"])
        self._handed_out = {id: self._made - age for id, age in state["trial_ages"].items()}
        self._made, self._warned = self._made - state["age"], set(state["warned"])
        self.__dict__.update(state["attributes"])

    def add(
        self, params: Mapping[str, Any], outputs: Mapping[str, Any], *, fidelity: str | None = None
    ) -> None:
        """Take data that you already have, free of charge.

        Args:
            params: The design: each parameter's value by its name. It may lie out of bounds. With cases and
                uncertain inputs, give their values too; `_case` with a case's name stands for its values.
            outputs: Any of the outputs, each perhaps with its standard error, `<output>_sd`. Other names
                are allowed, with a warning if one may be misspelt.
            fidelity: The approximating task that these values come from, if they are coarse ones.
        """
        design, results = self._coerced(params, outputs), _results(outputs)
        names = [output.name for output in self.problem.measured]
        if fidelity is not None and fidelity not in (coarse := coarse_tasks(self.problem)):
            remedy = suggestion(fidelity, coarse) if coarse else "Leave it out."
            raise ProblemError(f"fidelity: {shown(fidelity)} is no task with `approximates`. {remedy}")
        if results and not self.problem.curves.following_from(results) & set(names):
            wrong = next(iter(results))
            what = "is a formula, which is worked out" if wrong in self.problem.formulas else "is no output"
            raise ProblemError(f"outputs: {shown(wrong)} {what}. {suggestion(wrong, names)}")
        for name in names:
            if isinstance(results.get(name), str | bytes):
                raise ProblemError(f"{name}: {shown(results[name])} is text. Give a number, or leave it out.")
        self._warn_of_misspelling(results, names)
        self._warn_of_sds(self._history.add(design, results, source=fidelity).id)

    def _coerced(self, params: Mapping[str, Any], outputs: Mapping[str, Any]) -> dict[str, Any]:
        """What a task gives once for a design needs no setting."""
        given = {output.name for output in self.problem.measured}.intersection(_results(outputs))
        return self.problem.trial_space.coerce(
            params, whole=not given or not given <= self.problem.shared_outputs
        )

    def ask(self, n: int = 1) -> list[Trial]:
        """Hand out the next trials. Those that have not been told yet are taken into account.

        Args:
            n: How many.

        Returns:
            Up to `n` trials: fewer when the budget or the space runs out, or the front has converged.
        """
        self._history.elapsed = time.monotonic() - self._made
        proposals = self._search.propose(self._history, _count(n))
        trials = []
        for each in proposals:
            params = self.problem.trial_params(each.params, each.task, self._history.next_id)
            trials.append(self._history.start(params, each.task, each.move))
        self._handed_out |= dict.fromkeys((trial.id for trial in trials), time.monotonic())
        return trials

    def tell(self, trial: Trial, outputs: Mapping[str, Any]) -> None:
        """Report a trial's result, or correct it.

        Args:
            trial: As `ask` returned it.
            outputs: A value for each name in `trial.outputs`. One that is missing or not finite fails the
                trial, and the others are kept. For a formula over curves, give its value or the curves.
                The task's `valid_if` is applied as far as these values allow. `<output>_sd` gives
                the standard error of that one reading.
        """
        results = _results(outputs)
        self._finish(trial, results, None)
        self._warn_of_misspelling(results, self._history.trial(trial.id).outputs)
        self._warn_of_sds(trial.id)

    def fail(self, trial: Trial, reason: str = "") -> None:
        """Report that a trial gave no result. The search learns to stay away from such designs.

        Args:
            trial: As `ask` returned it.
            reason: What went wrong.
        """
        self._finish(trial, {}, str(reason) or "failed")

    def _finish(self, trial: Trial, results: dict[str, Any], error: str | None) -> None:
        ours = self._history.trial(trial.id) if isinstance(trial, Trial) else None
        if ours is None or any(trial.params.get(name, value) != value for name, value in ours.params.items()):
            raise ProblemError(
                f"trial: {shown(trial)} was never handed out. Use a trial as ask returned it, "
                "or give a result for another design to add."
            )
        seconds = self._history.evaluations[trial.id].seconds
        if not seconds and trial.id in self._handed_out:
            seconds = time.monotonic() - self._handed_out[trial.id]
        judged = validity(self.problem, self._history.evaluations[trial.id], results)
        error, rejected = error or judged.error, bool(judged.broken)
        if not self._history.finish(trial.id, results, error=error, seconds=seconds, rejected=rejected).error:
            for warning in judged.warnings:
                self._warn_once(warning)

    def _warn_of_misspelling(self, results: Mapping[str, Any], expected: Iterable[str]) -> None:
        problem = self.problem
        known = {*problem.output_names, *problem.formulas, *problem.trial_space.names, *RESERVED}
        known |= {f"{name}_sd" for name in problem.output_names}
        strangers = [str(name) for name in results if name not in known and not str(name).startswith("_")]
        missing = [name for name in expected if name not in problem.curves.following_from(results)]
        if strangers and missing:
            self._warn_once(_misspelling(strangers, missing))

    def _warn_of_sds(self, id: int) -> None:
        for name in unusable_sds([self._history.evaluations[id]]):
            self._warn_once(
                f"outputs: {name} is no standard error, so it is passed over. Give a number, 0 or more."
            )

    def _warn_once(self, warning: str) -> None:
        if warning not in self._warned:
            self._warned.add(warning)
            logging.getLogger("pesmoc_dist").warning("%s", warning)

    def evaluations(self) -> pd.DataFrame:
        """Every trial so far, running and failed ones too, and every row of data that was added.

        Returns:
            The table of a run's evaluations.csv: `trial`, `task`, `status`, the parameters, the outputs and
            any other results; then `_move`, `_cost`, `_seconds` and `_error`; and with cases, `_case`.
        """
        return evaluations_table(self._history)

    def front(self) -> pd.DataFrame:
        """The evaluated designs that are feasible and non-dominated, with every output measured.

        Returns:
            The parameters and the outputs; `p_feasible` if a constraint is noisy; `_trial`, the design's last
            evaluation; and `_stand_in` if a row rests on a value such as -999. With noise, cases or scatter
            the values are best estimates, with `<output>_sd`, `p_feasible`, `_trials` and any `_reliability`.
        """
        front = self._search.analysis.front(self._history)
        if rough := self._search.analysis.rough_outputs(self._history):
            logging.getLogger("pesmoc_dist").warning("%s", may_be_noisy(listed(rough)))
        return front

    def recommend(self, n: int = 100) -> pd.DataFrame:
        """The model's Pareto set, whose designs need not have been simulated.

        Args:
            n: The most designs to return. They are spread along the front.

        Returns:
            The parameters, then the columns of `predict`. It is empty until some design is feasible with
            probability `method.confidence`.
        """
        return self._search.analysis.recommend(self._history, _count(n))

    def predict(self, points: pd.DataFrame) -> pd.DataFrame:
        """What the model expects of some designs.

        Args:
            points: A column for each parameter. Other columns are ignored.

        Returns:
            For each output its median, `<output>`, and `<output>_sd`, in your units; then `p_feasible`. The
            values are over the cases and the scatter, if there are any, and scatter adds `_reliability`.
        """
        return self._search.analysis.predict(self._history, points)

    def acquisition(self, points: pd.DataFrame) -> pd.DataFrame:
        """How much a measurement at each design would tell about the Pareto set.

        Args:
            points: A column for each parameter.

        Returns:
            PESMOC's gain in nats, a column for each measured output, and `<task>/<output>` for those of an
            approximating task. The approximation can leave a gain a little below 0.
        """
        return self._search.analysis.acquisition(self._history, points)

    def explain(self) -> dict[str, Any]:
        """Which inputs matter, what the front's designs have in common, and what each limit costs.

        Returns:
            What `pesmoc explain --json` prints. `space` and `front` hold Sobol indices, by output and input.
        """
        return self._search.analysis.explain(self._history).to_dict()

    def to_gpy(self) -> dict[str, Exported]:
        """The models in GPy's form, each with the most typical of its sampled hyperparameters.

        Returns:
            For each measured output, a pair of a `GPy.models.GPRegression` and the warp between its units
            and yours.
        """
        return self._search.analysis.to_gpy(self._history)


def record_failure(optimizer: Optimizer, failed: Trial | dict[str, Any], reason: str) -> None:
    """For the adapters, whose tools also report failures on designs that were never asked for."""
    if isinstance(failed, Trial):
        optimizer.fail(failed, reason)
    else:
        optimizer._history.add(failed, {}, error=reason)


def withdraw(optimizer: Optimizer, trial: Trial) -> None:
    """For the adapters: no result will come. It stays charged, and says nothing of its design."""
    optimizer._history.withdraw(trial.id)


def optimizer_of(search: Search, history: History) -> Optimizer:
    """For benchmarks and tests, which set a search's strategy or model. A pickle would keep neither."""
    optimizer = Optimizer(search.problem)
    optimizer._search, optimizer._history = search, history
    return optimizer
