"""`pesmoc tell`: a table of results, taken into a run."""

from __future__ import annotations

import logging
from pathlib import Path

from pesmoc_dist.journal import decisions
from pesmoc_dist.journal.file import JOURNAL
from pesmoc_dist.journal.petition import Petition
from pesmoc_dist.journal.run import Run
from pesmoc_dist.journal.view import RunView
from pesmoc_dist.problem import Problem
from pesmoc_dist.problem.errors import ProblemError, shown
from pesmoc_dist.report.results import write_measured
from pesmoc_dist.report.verdicts import estimate_if_needed
from pesmoc_dist.tables.reader import read_table
from pesmoc_dist.tables.titles import Selection


def titles_of(options: list[str], problem: Problem) -> dict[str, str]:
    """By name, from the values of `--column`."""
    titles = {}
    for text in options:
        # A name may itself hold an equals sign.
        names = (*problem.trial_space.all_names, *problem.output_names)
        fitting = [name for name in names if text.startswith(f"{name}=")]
        name = max(fitting, key=len, default=text.partition("=")[0])
        if not (title := text[len(name) + 1 :].strip()) or name.strip() in titles:
            raise ProblemError(
                f"--column: {shown(text)} is not NAME=TITLE, or repeats a name. Write, say, mass=P4."
            )
        titles[name.strip()] = title
    return titles


def tell_results(problem: Problem, out: Path, path: Path, selection: Selection | None = None) -> str:
    """Record a table of results, all of it or none, and say what it changed."""
    table = read_table(path, problem, selection)
    request = {"file": str(path), "rows": decisions.plain_rows(table.rows)}
    if not (Path(out) / JOURNAL).exists():  # a bad file must not even make the folder
        decisions.tell(RunView(problem, Path(out)), request)
    said = Petition(problem, out, "tell", lambda: request).decide(decisions.tell, then=refresh_tables)
    return "\n".join([said, *table.notes])


def refresh_tables(run: Run) -> None:
    """The journal has the change already, so a table that cannot be replaced must not hide that."""

    try:
        estimate_if_needed(run)
        write_measured(run)
    except OSError as error:
        logging.getLogger("pesmoc_dist").warning("The tables in %s are out of date: %s", run.folder, error)
