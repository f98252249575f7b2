import contextlib
import os
from collections import Counter

import pytest

from pesmoc_dist.actors.head import QUIET, Head

# Before any test imports MLflow, which otherwise reports its use.
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"

LONGEST = ("tests/hosts/", "tests/test_install.py")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "head" in item.fixturenames:
            item.add_marker(pytest.mark.slow)
    # Files go to the workers in this order. One that takes minutes would keep the others waiting at the end.
    sizes = Counter(item.path for item in items)
    items.sort(key=lambda item: (not item.nodeid.startswith(LONGEST), -sizes[item.path], item.path))


@pytest.fixture(scope="session")
def store(tmp_path_factory):
    """One MLflow store for all, since making one takes seconds."""
    return f"sqlite:///{tmp_path_factory.mktemp('mlflow')}/mlflow.db"


@pytest.fixture
def workplace(tmp_path, monkeypatch, store):
    """An empty working folder, for a job that starts its own Ray."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", store)
    monkeypatch.delenv("RAY_ADDRESS", raising=False)
    return tmp_path


@pytest.fixture(scope="session")
def head():
    """The variables with which a process joins one Ray, which all tests share."""
    with contextlib.closing(Head()) as head:
        yield QUIET | {"RAY_ADDRESS": head.address(), "RAY_AUTH_TOKEN": head.token}


@pytest.fixture
def shared_ray(workplace, head, monkeypatch):
    for name, value in head.items():
        monkeypatch.setenv(name, value)
