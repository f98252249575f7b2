from pathlib import Path

import pytest
import yaml
from ray.autoscaler._private.util import prepare_config, validate_config

ROOT = Path(__file__).parents[2]


@pytest.fixture(params=["cluster.yaml", "configs/cluster/aws.yaml"])
def config(request):
    return yaml.safe_load((ROOT / request.param).read_text())


def test_rays_schema_accepts_it(config):
    prepared = prepare_config(config)  # fills in defaults from Ray's own files, and asks no provider
    validate_config(prepared)
    assert prepared["auth_mode"] == "token"
    assert prepared["head_setup_commands"] == prepared["worker_setup_commands"] == config["setup_commands"]


def test_it_ships_what_pip_needs_and_nothing_private(config):
    shipped = {(ROOT / path).relative_to(ROOT).as_posix() for path in config["file_mounts"].values()}
    assert shipped == {"pesmoc_dist", "pyproject.toml", "constraints.txt", "README.md", "configs"}
    assert all((ROOT / path).exists() for path in shipped)
    assert any("-c constraints.txt" in command for command in config["setup_commands"])
