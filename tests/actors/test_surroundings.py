"""What is read from a node's environment: whose limit on threads it has, and how many nodes are promised."""

from pathlib import Path

import pytest
import yaml
from ray.autoscaler._private.util import prepare_config

from pesmoc_dist.actors.environment import SUBMITTED_JOB, on_coordinators_node
from pesmoc_dist.actors.usage import promised_nodes
from pesmoc_dist.evaluate.messages import THREADS


@pytest.mark.parametrize(
    ("environment", "kept"),
    [
        ({}, None),
        ({THREADS: "1"}, "1"),
        ({THREADS: "1", "PYTHONWARNINGS": "ignore"}, None),
        ({THREADS: "4", "PYTHONWARNINGS": "ignore"}, "4"),
        ({THREADS: "1", SUBMITTED_JOB: "{}"}, None),
        ({THREADS: "1", SUBMITTED_JOB: '{"runtime_env": {"env_vars": {"OMP_NUM_THREADS": "1"}}}'}, "1"),
    ],
)
def test_only_the_users_limit_on_threads_reaches_a_trial(environment, kept):
    assert on_coordinators_node(environment).get(THREADS) == kept


def test_slurm_and_the_launcher_promise_nodes(tmp_path):
    assert promised_nodes({}, tmp_path) == 1
    assert promised_nodes({"SLURM_JOB_NUM_NODES": "4"}, tmp_path) == 4
    ours = prepare_config(yaml.safe_load((Path(__file__).parents[2] / "cluster.yaml").read_text()))
    for text, nodes in {"{}": 1, "[": 1, yaml.safe_dump(ours): 3}.items():
        (tmp_path / "ray_bootstrap_config.yaml").write_text(text)
        assert promised_nodes({}, tmp_path) == nodes
