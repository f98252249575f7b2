"""The intervals hold under any number of looks."""

import numpy as np
import pytest
from scipy import integrate, stats

from pesmoc_dist.analysis.sequential import (
    RISK,
    SKEW_ROOM,
    flawless_parts,
    mean_interval,
    parts_to_settle,
    share_interval,
)


def chance_of(verdict, reliability, looks):
    """Exactly, for a design right at its reliability and a user who stops only at that verdict."""
    alive = np.ones(1)  # by the number of bad parts
    for parts in range(1, looks + 1):
        alive = np.convolve(alive, [reliability, 1 - reliability])[:80]
        alive *= [share_interval(parts, bad).against(reliability) != verdict for bad in range(len(alive))]
    return 1 - alive.sum()


@pytest.mark.parametrize("verdict", ["holds", "fails"])
def test_no_number_of_looks_raises_the_risk(verdict):
    assert 0.005 < chance_of(verdict, 0.9, 400) <= RISK


def test_the_bounds_are_clopper_and_pearsons():
    low, high = share_interval(500, 2, 1)
    assert stats.binom.cdf(3, 500, 1 - low) == pytest.approx(0.01 / 12)
    assert stats.binom.sf(1, 500, 1 - high) == pytest.approx(0.05 / 6)
    assert share_interval(9, 0, 9) == (0, 1)


@pytest.mark.parametrize("reliability", [0.5, 0.9, 0.99, 0.999])
def test_the_forecasts_suffice(reliability):
    count = flawless_parts(reliability)
    verdicts = [share_interval(n, 0).against(reliability) for n in (count - 1, count)]
    assert verdicts == ["undecided", "holds"]
    needed = parts_to_settle(3 * count, 1 / (3 * count), 0, reliability)
    assert share_interval(needed, round(needed / count / 3)).against(reliability) == "holds"


def test_an_end_of_a_mean_is_where_the_mixture_of_likelihood_ratios_reaches_one_over_the_risk():
    """The ratios are those of the t statistic, under a standard normal prior on the mean over the sd."""
    count = 15
    t = (-mean_interval(count, 0.0, 1.0).low - SKEW_ROOM / count) * np.sqrt(count - 1)

    def weighted(effect):
        return stats.nct.pdf(t, count - 1, effect * np.sqrt(count)) * stats.norm.pdf(effect)

    assert integrate.quad(weighted, -1, 4)[0] / stats.t.pdf(t, count - 1) == pytest.approx(1 / RISK, rel=1e-3)
    assert mean_interval(9, 0.0, 0.0) == (-np.inf, np.inf)
