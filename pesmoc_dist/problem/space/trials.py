"""A trial's inputs: a design, a setting and perhaps a seed; and the points at which the models see them."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pesmoc_dist.numerics import Array, Indices
from pesmoc_dist.problem import values
from pesmoc_dist.problem.columns import CASE_COLUMN
from pesmoc_dist.problem.errors import about
from pesmoc_dist.problem.records import CASE
from pesmoc_dist.problem.space.conditions import REACH, UNIFORM_END, CaseInput, Conditions
from pesmoc_dist.problem.space.encoding import Design, Table
from pesmoc_dist.problem.space.parameters import Numeric, Parameter
from pesmoc_dist.problem.space.space import Space

LEAST_SHARE = 0.01  # of its drawn value, that a parameter on a log scale keeps as built


class TrialSpace:
    """A point has the design's columns first, so a model that knows no setting can pass over the others.

    Attributes:
        parameters: The design's, and then the setting's inputs.
        seeds: The names under which random tasks get their seeds.
        all_names: All that a trial's `params` may hold, in the order of a table's columns.
    """

    def __init__(self, space: Space, conditions: Conditions, seeds: Collection[str]) -> None:
        self.space, self.conditions, self.seeds = space, conditions, tuple(seeds)
        self.parameters: tuple[Parameter, ...] = (*space.parameters, *conditions.inputs)
        self.names = tuple(parameter.name for parameter in self.parameters)
        self.all_names = (*self.names, *self.seeds)
        ends = np.cumsum([parameter.width for parameter in self.parameters]).tolist()
        self.columns = {
            p.name: slice(end - p.width, end) for p, end in zip(self.parameters, ends, strict=True)
        }
        self.dim = ends[-1]
        self.ordered = np.concatenate([parameter.ordered for parameter in self.parameters])
        self._deviating = [
            (p, conditions.deviating[p.name])
            for p in self.parameters
            if isinstance(p, Numeric) and p.name in conditions.deviating
        ]

    def drawn(self, params: Design) -> dict[str, Any]:
        """The design alone."""
        return {name: params[name] for name in self.space.names}

    def is_placed(self, params: Design) -> bool:
        """Whether its whole setting is known."""
        return all(
            each.has_place(params.get(each.name)) if isinstance(each, CaseInput) else each.name in params
            for each in self.conditions.inputs
        )

    def coerce(self, params: Design, *, whole: bool = True) -> dict[str, Any]:
        """As `Space.coerce`, with the setting and any seed. A case's name may stand for its values.

        Unless the setting must be `whole`, what is missing stays out, and what fits no case stays as it is.
        """
        beside = {
            *self.all_names[len(self.space.names) :],
            *[CASE_COLUMN, CASE] * bool(self.conditions.cases),
        }
        beside -= set(self.space.names)
        if not (beside and hasattr(params, "keys")):
            return self.space.coerce(params)
        given = {name: v for name, v in dict(params).items() if name in beside and not values.is_blank(v)}
        design = self.space.coerce({name: v for name, v in dict(params).items() if name not in beside})
        seeds = {}
        for name in (name for name in self.seeds if name in given):
            with about(name):
                seeds[name] = values.whole(given.pop(name))
        setting = self.conditions.whole_setting(given) if whole else self.conditions.known_setting(given)
        return design | setting | seeds

    def encode(self, params: Design) -> Array:
        """A trial's point (dim,). What its setting lacks lies in the middle."""
        known = {each.name: each.mean for each in self.conditions.uncertain}
        known |= {name: value for name, value in params.items() if value is not None}
        blocks = [each.encode([known.get(each.name)])[0] for each in self.conditions.inputs]
        return np.concatenate([self.space.encode(params), *blocks])

    def encode_all(self, trials: Sequence[Design]) -> Array:
        return np.array([self.encode(params) for params in trials])

    @cached_property
    def settings(self) -> Array:
        """The columns of each case, with the uncertain inputs at their means; one row if there is no case."""
        cases = [self.conditions.setting(c) for c in range(len(self.conditions.weights))]
        blocks = [each.encode([case[each.name] for case in cases]) for each in self.conditions.inputs]
        return np.hstack([np.empty((len(cases), 0)), *blocks])

    @cached_property
    def overhang(self) -> Array:
        """(2, dim): how far built parts reach below 0 and above 1."""
        found = np.zeros((2, self.dim))
        for parameter, scatter in (each for each in self._deviating if each[0].name in self.space.names):
            ends, reach = np.array([parameter.low, parameter.high]), UNIFORM_END if scatter.uniform else REACH
            built = _as_built(parameter, ends, scatter.moved(ends, np.array([-reach, reach])))
            found[:, self.columns[parameter.name].start] = np.abs(parameter.encode(built).ravel() - [0, 1])
        return found

    def deviations(self, shares: Array) -> Array:
        """From uniform draws (..., deviating inputs) to deviations in sd."""
        columns = [scatter.deviations(shares[..., i]) for i, (_, scatter) in enumerate(self._deviating)]
        return np.stack(columns, axis=-1) if columns else shares

    def points(self, designs: Array, cases: Indices, deviations: Array | None = None) -> Array:
        """(..., dim), for designs (..., d), cases (...) and deviations (..., s) that broadcast together."""
        shapes = [designs.shape[:-1], np.shape(cases), () if deviations is None else deviations.shape[:-1]]
        points = np.empty((*np.broadcast_shapes(*shapes), self.dim))
        points[..., : self.space.dim], points[..., self.space.dim :] = designs, self.settings[cases]
        if deviations is None:
            return points
        table = self.space.table(designs.reshape(-1, self.space.dim))
        for i, (parameter, scatter) in enumerate(self._deviating):
            column = self.columns[parameter.name].start
            drawn = parameter.first if column >= self.space.dim else parameter.unbounded(designs[..., column])
            built = _as_built(parameter, drawn, scatter.moved(drawn, deviations[..., i]))
            moved = parameter.encode(built.ravel()).reshape(built.shape)
            absent = table.absent(parameter.name).reshape(designs.shape[:-1])
            points[..., column] = np.where(absent, points[..., column], moved)
        return points

    def trial(self, design: Design, case: int, deviations: Sequence[float] | Array = ()) -> dict[str, Any]:
        """The inputs of a design in a case, off by so many sd in each of `Conditions.deviating`."""
        params = self.drawn(design) | self.conditions.setting(case)
        for (parameter, scatter), deviation in zip(self._deviating, deviations, strict=False):
            if deviation and (drawn := params[parameter.name]) is not None:
                params[parameter.name] = float(_as_built(parameter, drawn, scatter.moved(drawn, deviation)))
        return params

    def table(self, points: Array) -> Table:
        """As `Space.table`. What deviates is neither rounded nor held within its bounds."""

        def source(parameter: Parameter) -> NDArray[Any]:
            if isinstance(parameter, CaseInput):
                by_case = np.array([c.values[parameter.name] for c in self.conditions.cases], dtype=object)
                return np.asarray(by_case[self._nearest_cases(points)])
            block = points[:, self.columns[parameter.name]]
            if isinstance(parameter, Numeric) and parameter.name in self.conditions.deviating:
                return parameter.unbounded(block[:, 0])
            return parameter.decode(block)

        return Table(self.space.layout, len(points), source)

    def _nearest_cases(self, points: Array) -> Indices:
        if len(self.settings) == 1:  # which may have no column
            return np.zeros(len(points), int)
        return np.asarray(self._cases.query(points[:, self.space.dim :][:, : self._cases.m])[1])

    @cached_property
    def _cases(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.settings[:, : sum(each.width for each in self.conditions.case_inputs)])


def _as_built(parameter: Numeric, drawn: Any, moved: Any) -> Array:
    return np.asarray(np.maximum(moved, LEAST_SHARE * drawn) if parameter.log else moved)
