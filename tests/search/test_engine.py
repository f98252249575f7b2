import numpy as np

from pesmoc_dist import Problem
from pesmoc_dist.history.designs import designs_of
from pesmoc_dist.history.evaluations import History
from pesmoc_dist.model.encoded import EncodedHistory, Encoder
from pesmoc_dist.search.engine import Search
from tests.search.driving import BOWLS, bowls
from tests.seeds import usually


def test_a_design_that_keeps_losing_its_worker_is_given_up():
    problem = Problem.from_dict(BOWLS)
    history, search = History(problem), Search(problem)
    for _ in range(6):
        (proposal,) = search.propose(history, 1)
        trial = history.start(proposal.params, proposal.task, proposal.move)
        history.finish(trial.id, {}, error="worker lost", blameless=True)
    assert len({history.key(evaluation.params) for evaluation in history}) == 3


def test_the_design_nearest_to_feasible_comes_first():
    problem = Problem.from_dict(BOWLS)
    history = History(problem)
    for i, c in enumerate([-5, -4, -3, -2, -0.1, -6]):
        history.add({"x": i / 10, "y": 0.5}, {"f": i, "g": -i, "c": c})
    assert EncodedHistory(problem, designs_of(history), Encoder(problem)).by_merit[0] == 4


def test_a_long_front_with_learnt_noise_is_remembered_whole():
    def fills_its_gap(seed):
        problem = Problem.from_dict(
            BOWLS | {"noise": "learn", "strategy": "ehvi", "method": {"samples": 2}, "seed": seed}
        )
        history, rng = History(problem), np.random.default_rng(seed)
        front = [{"x": x, "y": 0.301} for x in np.linspace(0.1, 0.9, 160) if not 0.6 < x < 0.65]
        for params in [*({"x": x, "y": y} for x, y in rng.random((20, 2))), *front]:
            history.add(params, bowls(params))
        return 0.6 < Search(problem).propose(history, 1)[0].params["x"] < 0.65

    assert usually(fills_its_gap)
