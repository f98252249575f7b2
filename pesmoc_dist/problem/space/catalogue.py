"""A parameter that is one row of a table. The models see the row through its columns."""

from __future__ import annotations

import logging
import pickle
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property, lru_cache
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from pesmoc_dist.numerics import Array
from pesmoc_dist.problem import limits
from pesmoc_dist.problem.errors import ProblemError, listed
from pesmoc_dist.problem.expressions.term import Term
from pesmoc_dist.problem.space.parameters import Categorical, Choice

# Among many rows, one that is a little farther than the nearest is found twenty times faster, and will do.
MANY_ROWS, SLACK = 5_000, 3.0
MOST_KINDS = 12  # a text column with more values than this is taken for a label, and is not modelled
LOG_ADVANTAGE = 0.05  # in unevenness, before a column is put on a log scale
CROWDED = 0.4  # the unevenness from which a column is spread out by its ranks
SAME = 0.9999  # the correlation at which a column only repeats another, as a mass does an area
EXPLAINED = 0.9  # the share of a left-out column's variance that the others must explain, to go unremarked
DIGITS = 6  # to which rows must agree to count as equal


@dataclass(frozen=True, kw_only=True, repr=False)
class Catalogue(Categorical):
    """`choices` holds the rows' names. A row's encoded columns are its `features`.

    Attributes:
        path: As the config gives it.
        cells: The other columns by their headers: numbers or text, and None for an empty cell.
        by_column: The formats of some of those. `format` is that of the rows' names.
    """

    path: str
    cells: dict[str, NDArray[np.object_]] = field(compare=False)
    features: Array = field(compare=False)  # (rows, width), distinct, on the unit cube
    quantities: NDArray[np.bool_] = field(compare=False)  # which features are not one of several choices
    by_column: dict[str, str] = field(default_factory=dict, hash=False)
    kind: ClassVar[str] = "catalogue"

    def __repr__(self) -> str:
        return f"Catalogue({self.name!r}, {self.path!r}, {self.size:,} rows)"

    def __reduce__(self) -> tuple[Callable[[bytes], Catalogue], tuple[bytes]]:
        """Sample actors are sent the space again and again, and should index the rows only once."""
        return _restored, (self._pickled,)

    @property
    def width(self) -> int:
        return self.features.shape[1]

    @property
    def ordered(self) -> NDArray[np.bool_]:
        return self.quantities

    @property
    def absent_place(self) -> float:
        return 0.5

    def row(self, name: Choice) -> dict[str, Any]:
        """One row's cells, by their headers."""
        return {header: column[self._numbers[name]] for header, column in self.cells.items()}

    def contains(self, value: Choice) -> bool:
        return value in self._numbers

    def encode(self, chosen: Any) -> Array:
        return self.at(self._rows(chosen))

    def at(self, index: NDArray[Any]) -> Array:
        return self.features[index]

    def terms(self) -> dict[str, Term]:
        return self._terms

    def column(self, name: str, chosen: NDArray[Any]) -> NDArray[Any]:
        return chosen if name == self.name else self.cells[name[len(self.name) + 1 :]][self._rows(chosen)]

    def formats(self) -> dict[str, str]:
        return super().formats() | {f"{self.name}.{header}": spec for header, spec in self.by_column.items()}

    def to_dict(self) -> dict[str, Any]:
        by_column = {"format": super().formats() | self.by_column} if self.by_column else {}
        return {"catalogue": self.path} | self._options() | by_column

    def contents(self) -> dict[str, Any]:
        """All that was read from the file."""
        return {key: getattr(self, key) for key in ("choices", "cells", "features", "quantities")}

    def _stranger(self) -> str:
        return f"is no row of {self.path}"

    def _rows(self, chosen: Any) -> NDArray[np.intp]:
        return np.array([self._numbers[name] for name in chosen], dtype=np.intp)

    def _nearest(self, block: Array) -> NDArray[np.intp]:
        tree, axes = self._index
        return tree.query(np.clip(block, 0.0, 1.0) @ axes, eps=SLACK if self.size > MANY_ROWS else 0.0)[1]

    @cached_property
    def _index(self) -> tuple[Any, Array]:
        """A k-d tree along the principal axes, because a catalogue's columns mostly grow together."""
        from scipy.spatial import KDTree

        centred = self.features - self.features.mean(0)
        axes = np.linalg.eigh(centred.T @ centred)[1]
        return KDTree(self.features @ axes), axes

    @cached_property
    def _terms(self) -> dict[str, Term]:
        terms = super().terms()
        for header, column in self.cells.items():
            name = f"{self.name}.{header}"
            distinct = [cell for cell in dict.fromkeys(column) if cell is not None]
            text, integer = (all(isinstance(cell, kind) for cell in distinct) for kind in (str, int))
            options = tuple(distinct) if text else ()
            terms[name] = Term.named(
                name, options=options, text=text, integer=integer, optional=bool(self.when)
            )
        return terms

    @cached_property
    def _pickled(self) -> bytes:
        return pickle.dumps({each.name: getattr(self, each.name) for each in fields(self)})


@lru_cache(maxsize=16)
def _restored(pickled: bytes) -> Catalogue:
    return Catalogue(**pickle.loads(pickled))


def features(
    cells: Mapping[str, NDArray[np.object_]], rows: int, source: str
) -> tuple[Array, NDArray[np.bool_]]:
    """Distinct places (rows, width), with similar rows close together, and which columns are quantities."""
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
