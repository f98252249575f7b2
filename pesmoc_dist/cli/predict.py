"""`pesmoc predict`: a table of designs, with the models' predictions, as CSV."""

from __future__ import annotations

import logging
from pathlib import Path

import pandas as pd

from pesmoc_dist.analysis.questions import Analysis
from pesmoc_dist.journal.view import read_run
from pesmoc_dist.problem import Problem
from pesmoc_dist.tables.reader import read_designs
from pesmoc_dist.tables.writer import to_csv


def predict_table(problem: Problem, out: Path, file: Path) -> str:

    designs = {row.line: row.params for row in read_designs(file, problem)}
    history = read_run(problem, out).history
    points = pd.DataFrame(list(designs.values()), columns=list(problem.space.names), dtype=object)
    predicted = Analysis(problem).predict(history, points)
    if outside := [line for line, design in designs.items() if not problem.space.contains(design)]:
        logging.getLogger("pesmoc_dist").warning(
            "%s, row %d: %s. Predictions outside the space are less sure (%d of %d rows).",
            *(file, outside[0], problem.space.objection(designs[outside[0]]), len(outside), len(designs)),
        )
    return to_csv(points.join(predicted.drop(columns=points.columns, errors="ignore")))
