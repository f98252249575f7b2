"""How far to trust the models and the coarse tasks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import spearmanr

from pesmoc_dist.history.readings import FINE
from pesmoc_dist.model.ensemble import Ensemble
from pesmoc_dist.model.interface import Posterior
from pesmoc_dist.numerics import Array
from pesmoc_dist.numerics.pareto import spread_out

# A model is judged on the 2 d + 12 designs that lie furthest apart, by the share of pairs that it orders
# rightly. Less will do where the designs are so many that no large region can have been missed.
SPREAD_DESIGNS = 12
LEAST_CONCORDANCE, LEAST_CONCORDANCE_IF_DENSE = 0.9, 0.6
DENSE = 12  # designs for each orthant of the space

POOR_ORDER, GOOD_ORDER = 0.5, 0.8  # rank correlation of predicted with measured
POOR_COVER, GOOD_COVER = 0.7, 0.85  # share of measurements inside their 95% interval
FEWEST_RESULTS = 5
ROUGH = 3.0  # times the standard error of the more precise readings

FEWEST_PAIRS = 4  # of coarse and fine results, for any verdict
USEFUL_ERROR_RATIO = 0.6
# An easy output is predicted well with no help, so close agreement counts too.
CLOSE_AGREEMENT = 0.9


class Check(NamedTuple):
    """An output's readings, each predicted from all the others. Very rough ones are left out."""

    x: Array
    table: pd.DataFrame  # measured, predicted, and the 95% interval from low to high
    order: Array  # by which the model ranks them


def _check(posteriors: tuple[Posterior, ...], sign: float) -> Check:
    bands, leads = [], []
    for posterior in posteriors:
        data, mean, variance = posterior.left_out()
        band = mean + sign * np.outer([0.0, -1.96, 1.96], np.sqrt(variance))
        bands.append(sign * posterior.warp.inverse(band))
        middle = posterior.warp.forward(data.y.min(keepdims=True) + data.span / 2)
        leads.append((mean - middle) / np.sqrt(variance))
    predicted, low, high = np.median(bands, axis=0)
    columns = {"measured": sign * data.y, "predicted": predicted, "low": low, "high": high}
    # A flag's predictions are nearly all one of its two values, so how sure they are must rank them.
    order = sign * np.median(leads, axis=0) if data.flag else predicted
    # No model could predict a reading that is far rougher than the others.
    rough = data.variances > max(np.var(predicted) / 4, ROUGH**2 * np.quantile(data.variances, 0.25))
    return Check(data.x[~rough], pd.DataFrame(columns)[~rough].reset_index(drop=True), order[~rough])


def leave_one_out(ensemble: Ensemble) -> dict[str, Check]:
    """For each output that has a model."""
    pairs = zip(ensemble.encoded.problem.measured, ensemble.posteriors(), strict=True)
    return {output.name: _check(posteriors, output.sign) for output, posteriors in pairs}


@dataclass(frozen=True)
class Grade:
    """Of a `Check`'s table."""

    count: int
    rank_correlation: float
    coverage: float
    median_error: float
    verdict: str


def grade(table: pd.DataFrame) -> Grade:
    """Judge leave-one-out predictions by rank, since a few wild designs would decide any squared error."""
    measured, predicted = table["measured"], table["predicted"]
    error = float((measured - predicted).abs().median())
    cover = float(measured.between(table["low"], table["high"]).mean())
    if len(table) < FEWEST_RESULTS:
        return Grade(len(table), np.nan, cover, error, "too few results")
    if measured.nunique() < 2:
        return Grade(len(table), np.nan, cover, error, "constant")
    order = float(measured.rank().corr(predicted.rank())) if predicted.nunique() > 1 else 0.0
    if order < POOR_ORDER or cover < POOR_COVER:
        return Grade(len(table), order, cover, error, "poor")
    good = order >= GOOD_ORDER and cover >= GOOD_COVER
    return Grade(len(table), order, cover, error, "good" if good else "fair")


def poor_models(tables: Mapping[str, pd.DataFrame]) -> list[str]:
    return [name for name, table in tables.items() if grade(table).verdict == "poor"]


def _concordance(check: Check, count: int) -> float:
    """The share of unequal pairs that are ordered rightly, among the `count` designs furthest apart."""
    rows = spread_out(check.x, count)
    columns = check.table["measured"].to_numpy()[rows], check.order[rows]
    measured, predicted = (np.sign(np.subtract.outer(column, column)) for column in columns)
    return float((measured == predicted)[measured != 0].mean()) if measured.any() else 1.0


def model_doubt(ensemble: Ensemble, checks: dict[str, Check]) -> str | None:
    """A sentence, if a model is too poor to rule out a better region that it has not seen.

    Designs crowd along the front, where any model does well. Those far apart show what it knows of the rest.
    """
    encoded = ensemble.encoded
    problem, parameters = encoded.problem, len(encoded.problem.trial_space.names)
    # A limit that no design has broken hides nothing.
    deciding = (
        o
        for o, broken in zip(problem.outputs, (encoded.violations > 0).sum(0), strict=True)
        if o.objective or broken
    )
    for name in dict.fromkeys(part for o in deciding for part in o.parts):
        dense = len(checks[name].x) >= DENSE * 2**parameters
        concordance = _concordance(checks[name], 2 * parameters + SPREAD_DESIGNS)
        if concordance < (LEAST_CONCORDANCE_IF_DENSE if dense else LEAST_CONCORDANCE):
            return (
                f"Away from the front, the model of {name} orders only {concordance:.0%} of pairs of designs "
                "rightly, so it may be missing a better region."
            )
    return None


@dataclass(frozen=True)
class Agreement:
    """Of one output of one coarse task. Values are in the user's units."""

    task: str
    output: str
    coarse: Array  # at the designs that have both
    fine: Array
    error_ratio: float  # the models' typical error on left-out fine results with this task, over that without

    @property
    def rank_correlation(self) -> float | None:
        """Spearman's, over the pairs; None if they are too few, or do not vary."""
        if len(self.fine) < FEWEST_PAIRS or np.ptp(self.fine) == 0 or np.ptp(self.coarse) == 0:
            return None
        return float(spearmanr(self.coarse, self.fine).statistic)

    @property
    def of_use(self) -> bool | None:
        """None while there is too little to tell."""
        if len(self.fine) < FEWEST_PAIRS or np.ptp(self.fine) == 0:
            return None
        return self.error_ratio < USEFUL_ERROR_RATIO or abs(self.rank_correlation or 0.0) > CLOSE_AGREEMENT


def agreement(ensemble: Ensemble) -> list[Agreement]:
    encoded, found = ensemble.encoded, []
    for task, p, source in ensemble.data.coarse.values():
        name = encoded.problem.measured[p].name
        both = [d for d in encoded.designs if name in d.values and name in d.values_by.get(source, {})]
        coarse, fine = (np.array([d.values_by[each][name] for d in both]) for each in (source, FINE))
        ratio = ensemble.helps[p, source].error_ratio if (p, source) in ensemble.helps else np.nan
        found.append(Agreement(task, name, coarse, fine, ratio))
    return found
