"""Tables of a run, and CSV that a spreadsheet opens safely."""

from __future__ import annotations

import json
import math
import re
from typing import Any

import pandas as pd

from pesmoc_dist.history.evaluations import History, holds_curve
from pesmoc_dist.history.readings import formula_values
from pesmoc_dist.problem.columns import CASE_COLUMN, WITH_COLUMN
from pesmoc_dist.problem.plain import plain

FORMULA = re.compile(r"'*[=+\-@\t\r]")  # text that looks guarded already is guarded again, to read back
NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')  # a spreadsheet may split at any of these


def _cell(value: Any) -> str:
    value = None if value is pd.NA else plain(value)
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, int | float):
        return repr(value)
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    text = text.replace("\0", "\\0")
    text = f"'{text}" if FORMULA.match(text) else text
    return '"' + text.replace('"', '""') + '"' if NEEDS_QUOTES.search(text) else text


def to_csv(table: pd.DataFrame) -> str:
    """Numbers in the shortest form that reads back exactly; text never as a formula."""
    rows = [table.columns, *table.itertuples(index=False, name=None)]
    return "".join(",".join(map(_cell, row)) + "\n" for row in rows)


def _column(values: list[Any]) -> pd.Series:
    """Pandas would turn whole numbers into floats beside a float or a gap."""
    kinds = {type(value) for value in values}
    uniform = kinds <= {float, type(None)} or kinds <= {str, type(None)} or kinds in ({int}, {bool})
    return pd.Series(values, dtype=None if uniform else object)


def evaluations_table(history: History) -> pd.DataFrame:
    """One row an evaluation: trial, task, status, inputs, outputs, extra outputs, then our columns."""
    problem, rows, costs = history.problem, list(history), history.costs()
    columns = {
        "trial": pd.Series([e.id for e in rows], dtype=int),
        "task": _column([e.task or e.source for e in rows]),
        "status": _column([e.status for e in rows]),
    }
    columns |= {name: _column([e.params.get(name) for e in rows]) for name in problem.trial_space.all_names}
    formulas = formula_values(problem, [e.params for e in rows], [e.values for e in rows])
    outputs = [e.values | computed for e, computed in zip(rows, formulas, strict=True)]
    for name in problem.output_names:
        if name not in columns:  # else it is a parameter too
            columns[name] = pd.Series([values.get(name) for values in outputs], dtype=float)
    taken = {name.strip().casefold() for name in (*columns, *problem.formulas)}
    for name in dict.fromkeys(name for e in rows for name in e.extras if not holds_curve(e, name, problem)):
        gist = str(name).strip().casefold()
        clashes = gist in taken or not gist or gist.startswith("_")
        taken.add(gist)
        columns[f"_extra.{name}" if clashes else name] = _column([e.extras.get(name) for e in rows])
    columns["_move"] = _column([e.move for e in rows])
    columns["_cost"] = pd.Series([costs.get(e.id, 0.0) for e in rows], dtype=float)
    columns["_seconds"] = pd.Series([e.seconds for e in rows], dtype=float)
    columns["_error"] = _column([e.error for e in rows])
    if any(task.retry for task in problem.tasks.values()) or any(e.failed_attempts for e in rows):
        columns["_attempt"] = _column([e.attempt if e.task else None for e in rows])
    if problem.conditions.cases:
        columns[CASE_COLUMN] = _column([problem.conditions.case_of(e.params) for e in rows])
    if any(e.constants for e in rows):
        changed = [", ".join(f"{name}={value}" for name, value in e.constants.items()) for e in rows]
        columns[WITH_COLUMN] = _column([text or None for text in changed])
    return pd.DataFrame(columns)
