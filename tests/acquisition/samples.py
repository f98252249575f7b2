"""One Monte Carlo sample of a small problem, for tests that look inside."""

from collections import Counter

import numpy as np

from pesmoc_dist import Problem
from pesmoc_dist.acquisition.score import AcquisitionSpec
from pesmoc_dist.history.designs import designs_of
from pesmoc_dist.history.evaluations import History
from pesmoc_dist.model.data import training_data
from pesmoc_dist.model.encoded import EncodedHistory, Encoder
from pesmoc_dist.model.gp.hyper import Hyperparameters
from pesmoc_dist.model.gp.posterior import Gp
from pesmoc_dist.model.outputs import OutputModels


def fitted(data, length=0.3):
    return Gp.fit(Hyperparameters(np.log([length]), np.zeros(1)), data, Counter())


def models_of(config, rows):
    """`rows` are (x, outputs) or (x, outputs, coarse task), on one parameter x in [0, 1]."""
    problem = Problem.from_dict({"parameters": {"x": {"low": 0, "high": 1}}} | config)
    history = History(problem)
    for x, outputs, *task in rows:
        history.add({"x": x}, outputs, source=task[0] if task else None)
    data = training_data(EncodedHistory(problem, designs_of(history), Encoder(problem)))
    return OutputModels(data, [fitted(each) for each in data.outputs])


def spec_of(models, **settings):
    nowhere = np.empty((0, 1))
    defaults = {"with_gains": False, "with_ehvi": False, "front": np.empty((0, 2)), "fantasy_points": nowhere}
    defaults |= {"pending": (nowhere,) * models.data.task_measurements.shape[1]}
    return AcquisitionSpec(**defaults | {"reference": np.ones(2), "units": np.ones(2)} | settings)
