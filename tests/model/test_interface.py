"""A second model, written against the interface alone, drives everything that the GPs drive."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from pesmoc_dist.model.interface import Fit, LeftOut, Model, Posterior
from pesmoc_dist.model.observations import Observations
from pesmoc_dist.model.warp import Warp
from tests.search.driving import TASKS, bowls, drive, opened

NOISE = 1e-8
LABEL_NOISE = 0.1


def features(x):
    x = 2 * x - 1
    return np.column_stack([np.ones(len(x)), x, x**2])


class Projected(NamedTuple):
    means: np.ndarray
    root: np.ndarray  # of its covariance

    @property
    def variance(self):
        return (self.root**2).sum(1)

    def covariance(self, other):
        return self.root @ other.root.T


@dataclass(frozen=True)
class Weights(Posterior):
    """Normal, with the means (draws, features) and the covariance root @ root.T."""

    warp: Warp
    noise: float
    noisy: bool
    data: Observations
    means: np.ndarray
    root: np.ndarray

    @classmethod
    def fit(cls, data, noise):
        warp, size = Warp(data.y.min(), data.span, 0.0, 0.5, 0.5), features(data.x).shape[1]
        prior = cls(warp, noise, noise > NOISE, data, np.zeros((1, size)), np.eye(size))
        return prior.given(data.x, warp.forward(data.y)[None], noise)

    def given(self, x, z, noise):
        at = self.at(x)
        shrink = np.linalg.inv(np.linalg.cholesky(np.eye(len(self.root)) + at.root.T @ at.root / noise)).T
        root = self.root @ shrink
        return replace(
            self, root=root, means=self.means + (z - at.means) @ features(x) @ root @ root.T / noise
        )

    def at(self, points):
        return Projected(self.means @ features(points).T, features(points) @ self.root)

    def condition(self, points, noise, normals, fallbacks):
        at = self.at(points)
        readings = at.means + normals @ np.linalg.cholesky(at.covariance(at) + noise * np.eye(len(points))).T
        after = self.given(points, readings, noise)
        return after, after.at(points).means

    def path(self, rng):
        weights = self.means[0] + self.root @ rng.standard_normal(len(self.root))
        return lambda points: features(points) @ weights

    def left_out(self):
        at, z = self.at(self.data.x), self.warp.forward(self.data.y)
        left = np.maximum(1 - at.variance / self.noise, 1e-9)
        return LeftOut(self.data, z - (z - at.means[0]) / left, self.noise / left)


class LinearRegression(Model):
    def fit(self, data, starts, memory, rng_for, fallbacks):
        successes = {task: Weights.fit(labels, LABEL_NOISE) for task, labels in data.successes.items()}
        return Fit([Weights.fit(each, NOISE) for each in data.outputs], successes)


def failing(params):
    return None if params["y"] > 0.8 else bowls(params)


@pytest.mark.parametrize(
    ("changes", "function", "batch"),
    [
        ({}, bowls, 1),
        ({"noise": "learn", "strategy": "pesmoc"}, failing, 3),
        ({"tasks": TASKS}, bowls, 2),
        ({"formulas": {"both": "f + g"}, "constraints": {"c": {"min": 0}, "both": {"max": 5}}}, bowls, 1),
        (
            {
                "tasks": {
                    "fine": {"cost": 5, "outputs": [*"fgc"]},
                    "rough": {"approximates": "fine", "cost": 1},
                }
            },
            bowls,
            1,
        ),
    ],
    ids=["plain", "failures", "decoupled", "formulas", "coarse"],
)
def test_it_drives_ask_predict_and_recommend(changes, function, batch):
    search, engine, history = opened({"model": LinearRegression}, budget={"evaluations": 36}, **changes)
    drive(search, function, batch=batch)
    assert {"learn", "confirm"} & set(search.evaluations()["_move"])
    assert not engine.fallbacks.keys() - {"ep_unconverged"}

    # The bowls are quadratic, so this model is right even far outside the data.
    far = {"x": 30.0, "y": -20.0}
    assert search.predict(pd.DataFrame([far])).f.item() == pytest.approx(bowls(far)["f"], rel=1e-3)
    advised = search.recommend(20)
    assert advised.y.between(0.3, 0.32).all() and np.ptp(advised.x) > 0.7
    check = engine.analysis.diagnose(history).leave_one_out["g"]
    assert check.predicted.to_numpy() == pytest.approx(check.measured.to_numpy(), abs=1e-3)


def test_its_proposals_find_the_front():
    search, _, _ = opened({"model": LinearRegression}, budget={"evaluations": 16})
    drive(search, bowls)
    assert search.front().y.between(0.3, 0.31).sum() >= 6
