from pesmoc_dist.problem.config import schema
from pesmoc_dist.search.policy import STRATEGIES


def test_a_config_can_name_every_strategy_and_no_other():
    assert set(schema.STRATEGIES) == set(STRATEGIES)
