"""A catalogue's columns as places on the unit cube, such that similar rows lie close together."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pesmoc_dist.numerics import Array
from pesmoc_dist.problem import limits
from pesmoc_dist.problem.errors import ProblemError, listed

MOST_KINDS = 12  # a text column with more values than this is taken for a label, and is not modelled
LOG_ADVANTAGE = 0.05  # in unevenness, before a column is put on a log scale
CROWDED = 0.4  # the unevenness from which a column is spread out by its ranks
SAME = 0.9999  # the correlation at which a column only repeats another, as a mass does an area
EXPLAINED = 0.9  # the share of a left-out column's variance that the others must explain, to go unremarked
DIGITS = 6  # to which rows must agree to count as equal


def features(
    cells: Mapping[str, NDArray[np.object_]], rows: int, source: str
) -> tuple[Array, NDArray[np.bool_]]:
    """Distinct places (rows, width), and which of their columns are quantities."""
    texts = {header for header, column in cells.items() if any(isinstance(cell, str) for cell in column)}
    scaled = {
        header: _scaled(column.astype(float)) for header, column in cells.items() if header not in texts
    }
    numbers = _informative({header: column for header, column in scaled.items() if column.any()}, source)
    kinds = [mark for header, column in cells.items() if header in texts for mark in _one_hot(column)]
    if not numbers and not kinds and rows > 1:
        raise ProblemError(
            "no column tells the rows apart. Add columns of numbers, or list the names under choices."
        )
    places = np.column_stack([*numbers, *kinds] or [np.zeros(rows)])
    quantities = np.arange(places.shape[1]) < len(numbers)
    if (repeats := _repeats(places)).any():
        # Equal rows may still differ to the simulator. The models learn from this column whether they do.
        return np.column_stack([places, repeats / repeats.max()]), np.append(quantities, False)
    return places, quantities


def _scaled(column: Array) -> Array:
    """On [0, 1], on the scale that spreads it most evenly. An empty cell takes the median."""
    known = ~np.isnan(column)
    if len(np.unique(column[known])) < 2:
        return np.zeros(len(column))
    column = np.where(known, column, np.median(column[known]))
    distinct, inverse = np.unique(column, return_inverse=True)
    ranks, places = np.linspace(0.0, 1.0, len(distinct)), _unit(distinct)

    def unevenness(places: Array) -> float:
        return float(np.abs(places - ranks).max())

    if distinct[0] > 0 and unevenness(logs := _unit(np.log(distinct))) < unevenness(places) - LOG_ADVANTAGE:
        places = logs
    return ((places + ranks) / 2 if unevenness(places) > CROWDED else places)[inverse]


def _unit(ascending: Array) -> Array:
    return (ascending - ascending[0]) / ((ascending[-1] - ascending[0]) or 1.0)


def _informative(columns: dict[str, Array], source: str) -> list[Array]:
    """The columns without repeats. Of too many, those are kept that say most about the others."""
    if len(columns) < 2:
        return list(columns.values())
    headers, correlation = list(columns), np.corrcoef(list(columns.values()))
    kept = [i for i in range(len(headers)) if not (np.abs(correlation[i, :i]) > SAME).any()]
    if len(kept) > limits.MODELLED_COLUMNS:
        kept = []
        for _ in range(limits.MODELLED_COLUMNS):  # a pivoted Cholesky factorisation
            if correlation.diagonal().max() > 1 - SAME:
                kept.append(pivot := int(correlation.diagonal().argmax()))
                correlation -= np.outer(correlation[pivot], correlation[pivot]) / correlation[pivot, pivot]
        if lost := [
            h for h, rest in zip(headers, correlation.diagonal(), strict=True) if rest > 1 - EXPLAINED
        ]:
            logging.getLogger("pesmoc_dist").warning(
                "%s: the models use %d of its columns, and not %s. If those matter, remove some that do not.",
                *(source, len(kept), listed(lost)),
            )
    return [columns[headers[i]] for i in sorted(kept)]


def _one_hot(column: NDArray[np.object_]) -> list[Array]:
    kinds = list(dict.fromkeys(column))
    if not 1 < len(kinds) <= MOST_KINDS:
        return []
    return [(column == kind).astype(float) for kind in kinds[len(kinds) == 2 :]]


def _repeats(places: Array) -> Array:
    """For each row, how many equal ones come before it."""
    seen: Counter[Any] = Counter()
    counts = []
    for row in np.round(places, DIGITS):
        counts.append(seen[key := row.tobytes()])
        seen[key] += 1
    return np.array(counts, dtype=float)
