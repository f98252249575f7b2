import numpy as np
import pytest

from benchmarks import ablations, cases
from benchmarks.runs import Run, Setup

pytestmark = pytest.mark.slow


def proposals(ablation):
    run = Run(cases.load("welded_beam", 0), 0, Setup(budget=14, ablation=ablation), None)
    run.advance(14)
    return run.history()[0][10:]


@pytest.mark.parametrize(
    "name", ["NO_WARPS", "NO_TREND_OR_RIPPLES", "GAIN_ALONE", "NO_CONFIRMING", "NO_ENTROPY_SEARCH"]
)
def test_an_ablation_still_reaches_the_method(name):
    assert not np.array_equal(proposals(getattr(ablations, name)), proposals({}))
