"""What cases and scatter do to a design, against a part that can be worked out by hand."""

import numpy as np
import pytest
from scipy.stats import norm

from pesmoc_dist.analysis.as_built import nominal_case, nominal_front, outcomes, price, variance_shares
from pesmoc_dist.analysis.questions import Analysis
from pesmoc_dist.journal.run import Run
from tests.report.as_built import LOAD_SD, X_SD, Y_WITHIN, part, respond, run_trial, simulate_parts

DESIGN = {"x": 0.55, "y": 0.3}
CLOSE = 0.004


def asker(problem, folder, *trials):
    with Run.open(problem, folder) as run:
        simulate_parts(run, 36)
        for params in trials:
            run_trial(run, params)
    analysis = Analysis(problem)
    return lambda question, *arguments: analysis.consult(run.history, lambda e: question(e, *arguments))


def by_limit(ask):
    found = ask(outcomes, np.array(list(DESIGN.values())))
    return {(each.output.name, each.kind): each for each in found}


@pytest.fixture(scope="module")
def ask(tmp_path_factory):
    return asker(part(), tmp_path_factory.mktemp("run"))


def test_each_side_of_a_limit_has_its_own_case_and_a_mean_has_none(ask):
    found = by_limit(ask)
    cases = {
        ("mass", None): None,
        ("gain", None): 2,
        ("stress", "max"): 2,
        ("gap", "min"): 0,
        ("gap", "max"): 2,
    }
    assert {key: each.case for key, each in found.items()} == cases
    for (name, _), each in found.items():
        truth = [respond(DESIGN | {"heat": heat})[name] for heat in (0, 0.5, 1)]
        assert each.values == pytest.approx(truth, abs=CLOSE)
        joined = np.average(truth, weights=[1, 2, 2]) if each.case is None else truth[each.case]
        assert each.value == pytest.approx(joined, abs=CLOSE) and not each.simulated.any()


def test_the_parts_spread_as_their_tolerances_say(ask):
    found, sd = by_limit(ask), np.hypot(2 * X_SD, LOAD_SD)
    stress = found["stress", "max"].spread
    assert stress.values.std() == pytest.approx(sd, rel=0.05)
    assert stress.tail == pytest.approx(norm.ppf(0.95, 1.4, sd), abs=CLOSE)
    assert stress.case_tails[0] == pytest.approx(norm.ppf(0.95, 1.1, sd), abs=CLOSE)
    assert stress.shares == pytest.approx([0.64, 0, 0.36], abs=0.03)
    assert found["gap", "min"].decisive == pytest.approx(0.3 - 0.9 * Y_WITHIN, abs=CLOSE)
    assert found["gap", "max"].decisive == pytest.approx(0.5 + 0.9 * Y_WITHIN, abs=CLOSE)
    variances = np.array([X_SD**2, (0.5 * Y_WITHIN) ** 2 / 3, 0])
    assert found["mass", None].spread.shares == pytest.approx(variances / variances.sum(), abs=0.03)


def test_the_nominal_front_has_the_middle_case_and_no_scatter(ask):
    front = ask(nominal_front, np.empty((0, 2)))
    x, y = front.x.T
    assert (x.min(), x.max(), np.median(y)) == pytest.approx((0, (1.5 - 0.15) / 2, 0.1), abs=0.03)
    assert front.values == pytest.approx(np.c_[x + 0.5 * y + 0.1, -(x - 0.5 * y - 0.05)], abs=0.01)


def test_a_named_case_governs_and_its_exact_reading_is_kept(tmp_path):
    problem = part(scatter=False, constraints={"stress": {"max": 1.5, "over": "mild"}, "gap": {"min": 0.2}})
    params = DESIGN | problem.conditions.setting(1)
    stress = by_limit(asker(problem, tmp_path, params))["stress", "max"]
    assert (stress.case, stress.decisive, stress.spread) == (1, respond(params)["stress"], None)
    assert stress.simulated.tolist() == (stress.sd == 0).tolist() == [False, True, False]


def test_the_nominal_case_lies_in_the_middle_and_has_a_weight():
    grid = part(cases={"heat": [0, 0.4, 1], "volts": [1, 2, 3]})
    assert grid.conditions.cases[nominal_case(grid)].values == {"heat": 0.4, "volts": 2}
    unlikely = [{"heat": 0, "weight": 1}, {"heat": 0.6, "weight": 0}, {"heat": 1, "weight": 2}]
    assert nominal_case(part(cases=unlikely)) == 2


def test_the_shares_are_first_order_sobol_indices():
    a, b, c = deviations = np.random.default_rng(0).normal(size=(3, 2048))
    # The variances are 4, 2, and 1 of their interplay.
    assert variance_shares(deviations.T, 2 * a + b**2 + a * c) == pytest.approx([4 / 7, 2 / 7, 0], abs=0.08)
    assert not variance_shares(deviations.T, np.full(2048, 3.0)).any()


def test_the_price_is_measured_by_a_design_that_is_no_worse_in_anything():
    nominal = np.array([[0.0, 100], [4, 50], [5, 20], [10, 0]])
    assert price(np.array([6.0, 50]), nominal) == (1, 2)
    assert price(np.array([4.0, 50]), nominal) is None
