"""The range and the scale of an output's axis. Both follow the feasible designs.

A poor design can lie orders of magnitude away, and an axis that held it would shrink the front to a dot.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pesmoc_dist.numerics import Array
from pesmoc_dist.problem import Output
from pesmoc_dist.report.data import ReportData, values_of
from pesmoc_dist.report.designs import FEASIBLE, Row

LOG_RATIO = 20.0  # of the largest value to the smallest, from which a log scale is considered
VIEW_MARGIN, WIDE_MARGIN = 0.15, 0.4  # shares of the range, added where other designs lie
PREDICTED_MARGIN = 0.5  # likewise; a prediction that lies further out is a wild one
FEW = 10  # values, too few to tell how they are spread
FEWEST_FOR_A_RANGE = 3  # distinct values
BULK = (0.1, 0.9)  # quantiles


@dataclass(frozen=True)
class Scale:
    log: bool
    view: list[float]  # the ends of its filter, and of its axis in the plot of the front
    wide: list[float]  # the ends of its axis against a parameter, where more designs should show


def spans_decades(values: Array) -> bool:
    """Whether they are positive, far apart, and more evenly spread on a log scale than on a linear one."""
    if len(values) < FEWEST_FOR_A_RANGE or values.min() <= 0 or values.max() / LOG_RATIO < values.min():
        return False
    linear, log = ((np.median(each) - each.min()) / np.ptp(each) for each in (values, np.log(values)))
    return bool(abs(log - 0.5) < abs(linear - 0.5) and linear < 0.25)


def _known(rows: list[Row], output: Output) -> Array:
    values = values_of(rows, output.name)
    return values[np.isfinite(values)]


def _ends(core: Array, others: Array, margin: float, *, log: bool) -> list[float]:
    """A range that holds `core`, and those of `others` that lie within the margin around it."""
    scale = np.log if log else np.asarray
    low, high = scale(core.min()), scale(core.max())
    reach = margin * (high - low)
    near = np.concatenate([core, others[(scale(others) >= low - reach) & (scale(others) <= high + reach)]])
    if near.min() < near.max():
        return [float(near.min()), float(near.max())]
    pad = 0.1 * (abs(near[0]) or 1.0)
    return [float(near[0] - pad), float(near[0] + pad)]


def scale_of(data: ReportData, output: Output) -> Scale:
    """The scale on which the page shows an output."""
    every, predicted = _known(data.simulated, output), _known(data.predicted, output)
    if not len(every):
        return Scale(False, [0.0, 1.0], [0.0, 1.0])
    if every.min() >= 0:  # then a prediction below 0 is most likely the model's overshoot
        predicted = predicted[predicted > 0]
    feasible = _known([row for row in data.simulated if row.kind in FEASIBLE], output)
    typical = feasible if len(np.unique(feasible)) >= FEWEST_FOR_A_RANGE else every
    front = _known(data.best, output)
    bulk = np.quantile(typical, BULK, method="nearest")
    if not len(feasible):
        core = np.concatenate([predicted, bulk, [min(every, key=lambda value: output.sign * value)]])
    elif not output.objective:
        core = np.concatenate([front, bulk])
    elif len(np.unique(front)) < FEWEST_FOR_A_RANGE:
        core = np.append(front, np.quantile(typical, 0.5 + output.sign / 4, method="nearest"))
    else:
        core = front
    limits = np.array(list(output.thresholds.values()), dtype=float)
    log = every.min() > 0 and (spans_decades(typical) or (len(front) > FEW and spans_decades(front)))
    core = np.concatenate([core, limits[limits > 0] if log else limits])
    core = np.append(core, _ends(core, predicted, PREDICTED_MARGIN, log=log))
    return Scale(
        bool(log),
        _ends(core, every, VIEW_MARGIN, log=log),
        _ends(np.concatenate([core, bulk]), every, WIDE_MARGIN, log=log),
    )
