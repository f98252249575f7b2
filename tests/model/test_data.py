"""Each reading reaches the model with its own variance and its source."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pesmoc_dist.history.designs import designs_of
from pesmoc_dist.history.readings import FINE, Reading
from tests.search.driving import UNIT, opened

ONE = {"parameters": {"x": UNIT}, "objectives": {"f": "minimize"}, "constraints": {}}
GRID = pd.DataFrame({"x": np.linspace(0.05, 0.95, 40)})


def wavy(x):
    return np.sin(12 * x) + x


def test_a_reading_knows_its_trial_variance_and_source_and_a_design_its_value():
    _, _, history = opened(**ONE, noise=0.5)
    history.add({"x": 0.1}, {"f": 1.0})
    history.add({"x": 0.1}, {"f": 7.0}, source="last month")
    history.add({"x": 0.1}, {"f": 2.0})
    (design,) = designs_of(history).values()
    assert design.readings[FINE]["f"] == [Reading("f", 1.0, 0.25, 0, FINE), Reading("f", 2.0, 0.25, 2, FINE)]
    assert design.values == {"f": 1.5} and design.values_by["last month"] == {"f": 7.0}


def test_a_precise_reading_outweighs_a_rough_one():
    search, _, history = opened(**ONE, noise=0.01)
    for x in np.linspace(0, 1, 9):
        history.add({"x": x}, {"f": x})
    wild = history.add({"x": 0.5}, {"f": 2.0})
    history.evaluations[wild.id] = replace(wild, readings=(wild.readings[0]._replace(variance=4.0),))
    assert search.predict(pd.DataFrame({"x": [0.5]})).f.item() == pytest.approx(0.5, abs=0.02)


def test_a_study_without_a_task_informs_the_model_and_stays_off_the_front():
    def error(seed, with_study):
        search, _, history = opened(**ONE, seed=seed)
        for x in np.linspace(0, 1, 30) if with_study else ():
            history.add({"x": x}, {"f": 2 * wavy(x) - 9}, source="last month")
        for x in np.random.default_rng(seed).random(6):
            history.add({"x": x}, {"f": wavy(x)})
        assert search.front().f.item() > -1 and len(search.ask(2)) == 2
        return np.abs(search.predict(GRID).f - wavy(GRID.x)).mean()

    assert np.median([error(seed, True) / error(seed, False) for seed in range(5)]) < 0.3
