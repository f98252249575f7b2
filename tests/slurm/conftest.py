import contextlib

import pytest

from tests.hosts.network import obstacle
from tests.slurm.bed import TOOLS, Slurm
from tests.waiting import until


@pytest.fixture(scope="session")
def slurm_bed(tmp_path_factory):
    if reason := obstacle(TOOLS):
        pytest.skip(reason)
    with contextlib.closing(Slurm(tmp_path_factory.mktemp("slurm"))) as bed:
        yield bed


@pytest.fixture
def slurm(slurm_bed):
    """An idle SLURM. `new_jobs` gives the states of those that this test has submitted."""
    slurm_bed.earlier = set(slurm_bed.jobs())
    yield slurm_bed
    slurm_bed.run("scancel", "--user=root")
    until(lambda: not slurm_bed.jobs("pending,running,completing"), "the queue is empty")
