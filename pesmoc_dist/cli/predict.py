"""`pesmoc predict`: a table of designs, with the models' predictions, as CSV."""

from __future__ import annotations

from pathlib import Path

from pesmoc_dist.analysis.surrogate import Surrogate
from pesmoc_dist.journal.view import read_run
from pesmoc_dist.problem import Problem
from pesmoc_dist.tables.reader import read_designs
from pesmoc_dist.tables.writer import to_csv


def predict_table(problem: Problem, out: Path, file: Path) -> str:
    designs = [(row.line, row.params) for row in read_designs(file, problem)]
    return to_csv(Surrogate(read_run(problem, out).history).table(designs, file))
