import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from pesmoc_dist.problem import ProblemError
from pesmoc_dist.problem.space import walkers
from tests.problem.strategies import make_problem

UNIT = {"low": 0, "high": 1}
SHARES = [f"x{index}" for index in range(12)]
TOTAL = " + ".join(SHARES)


def designs(space, n):
    return [space.decode(x) for x in space.sample(n, np.random.default_rng(0))]


@pytest.mark.parametrize("rule", ["a + b + c + d == 1", "2 * (a + b + c + d - 1) == 0", "1 <= total <= 1"])
def test_no_mixture_on_a_grid_is_lost_to_rounding(rule):
    parameters = dict.fromkeys("abcd", UNIT | {"step": 0.1})
    space = make_problem(parameters, require=[rule], formulas={"total": "a + b + c + d"}).space
    assert len(space.grid()) == 286


@pytest.mark.parametrize(
    ("rule", "exact"),
    [
        ("a + b < 0.3", lambda a, b: a + b < 3),
        ("a + b != 0.6", lambda a, b: a + b != 6),
        ("a + b in [0.3, 0.7]", lambda a, b: a + b in (3, 7)),
        ("(a + b) % 0.3 == 0", lambda a, b: (a + b) % 3 == 0),
        ("floor(a / 0.1) > ceil((b + 0.2) / 0.1)", lambda a, b: a > b + 2),
    ],
)
def test_comparisons_agree_with_exact_arithmetic(rule, exact):
    space = make_problem(dict.fromkeys("ab", UNIT | {"step": 0.1}), require=[rule]).space
    for a, b in itertools.product(range(11), repeat=2):
        assert space.contains({"a": a / 10, "b": b / 10}) == exact(a, b)


@pytest.mark.parametrize("rule", [f"{TOTAL} == 1", f"0.999 <= {TOTAL} <= 1.001"])
def test_twelve_shares_are_drawn_from_all_over_the_simplex(rule):
    space = make_problem(dict.fromkeys(SHARES, UNIT), require=[rule]).space
    points = space.sample(1000, np.random.default_rng(0))
    assert len(points) == 1000
    assert np.abs(points.sum(1) - 1).max() <= (1e-12 if "==" in rule else 1e-3)
    assert stats.kstest(points.ravel(), stats.beta(1, 11).cdf).statistic < 0.06
    assert np.ptp(space.sample(26, np.random.default_rng(1)), axis=0).min() > 0.1


def test_two_tiny_islands_are_both_found():
    balls = [" + ".join(f"({name} - {centre}) ** 2" for name in SHARES[:5]) for centre in (0.2, 0.8)]
    space = make_problem(
        dict.fromkeys(SHARES[:5], UNIT), require=" or ".join(f"{b} < 1e-4" for b in balls)
    ).space
    assert {round(design["x0"], 1) for design in designs(space, 30)} == {0.2, 0.8}


@settings(derandomize=True, max_examples=25, deadline=None)
@given(
    st.lists(
        st.tuples(st.integers(-9, 9).filter(bool), st.integers(1, 4), st.booleans()), min_size=2, max_size=5
    )
)
def test_every_point_snaps_onto_a_linear_equality(terms):
    parameters = {f"x{i}": {"low": 1, "high": 10**e, "log": log} for i, (_, e, log) in enumerate(terms)}
    left, total = (
        " + ".join(f"{a} * x{i}" for i, (a, _, _) in enumerate(terms)),
        sum(3 * a for a, _, _ in terms),
    )
    space = make_problem(
        parameters, require=[f"{left} == {total}"], start=[dict.fromkeys(parameters, 3)]
    ).space
    points = space.snap(np.random.default_rng(0).uniform(-0.2, 1.2, (50, space.dim)))
    assert space.allowed(points).all()
    np.testing.assert_array_equal(space.snap(points), points)
    for design in map(space.decode, points[:10]):
        assert sum(a * x for (a, _, _), x in zip(terms, design.values(), strict=True)) == pytest.approx(
            total, abs=1e-6
        )


@pytest.fixture(scope="module")
def branches():
    """A line where n is 1, with 2b + c = 1, and a triangle where n is 2, with 3b + c + d = 1."""
    parameters = dict.fromkeys("abc", UNIT) | {"d": UNIT | {"when": "n == 2"}, "n": {"choices": [1, 2]}}
    rules = ["a + b + c + d == 1", "2 * a + 2 * b == 2 - 2 * (c + d)", "a == n * b"]
    return pickle.loads(pickle.dumps(make_problem(parameters, require=rules).space))


def test_several_equalities_with_coefficients_that_depend_on_the_design(branches):
    found = designs(branches, 60)
    assert len(found) == 60 and {design["n"] for design in found} == {1, 2}
    for design in found:
        assert sum(design[name] or 0 for name in "abcd") == pytest.approx(1, abs=1e-11)
        assert design["a"] == pytest.approx(design["n"] * design["b"], abs=1e-11)


def exact_draws(space, count, rng):
    """Independent points, as likely on the line as on the triangle, and uniform on each."""
    line = [{"a": b, "b": b, "c": 1 - 2 * b, "d": None, "n": 1} for b in rng.uniform(0, 0.5, count)]
    corners = rng.dirichlet([1, 1, 1], count)
    triangle = [{"a": 2 * w / 3, "b": w / 3, "c": c, "d": d, "n": 2} for w, c, d in corners]
    return rng.permutation(space.encode_all(line + triangle))[:count]


def test_two_branches_share_a_sample_as_they_would_share_exact_draws(branches):
    """Far points are preferred, and a line is soon full. So it gets about a quarter of 60, and not half."""
    rngs = [np.random.default_rng(seed) for seed in range(30)]
    walked = np.vstack([branches.sample(60, rng) for rng in rngs])
    exact = np.vstack([walkers.evenly(exact_draws(branches, 300, rng), 60) for rng in rngs])
    on_line = [branches.table(points).absent("d") for points in (walked, exact)]
    assert on_line[0].mean() == pytest.approx(on_line[1].mean(), abs=0.04)  # five standard errors
    for name in "bcd":
        column = branches.columns[name].start
        assert stats.ks_2samp(walked[~on_line[0], column], exact[~on_line[1], column]).statistic < 0.1


def test_parameters_that_may_be_absent_take_all_their_values_alike():
    optional = {"height": UNIT | {"when": "ribs"}, "cap": {"choices": [*"pqrs"], "when": "ribs"}}
    parameters = dict.fromkeys("abc", UNIT) | {"ribs": {"choices": [0, 1]}} | optional
    found = designs(make_problem(parameters, require=["a + b + c == 1"]).space, 3000)
    ribbed = [design for design in found if design["ribs"]]
    assert stats.kstest([design["height"] for design in ribbed], "uniform").statistic < 0.08
    assert np.mean([design["cap"] == "p" for design in ribbed]) == pytest.approx(1 / 4, abs=0.07)


def test_an_equality_that_holds_for_one_choice_only():
    parameters = dict.fromkeys("ab", UNIT) | {"mode": {"choices": ["free", "mix"]}}
    found = designs(make_problem(parameters, require=["mode == 'free' or a + b == 1"]).space, 400)
    free, mix = ([d["a"] + d["b"] - 1 for d in found if d["mode"] == mode] for mode in ("free", "mix"))
    assert np.abs(mix).max() < 1e-11
    # The median is 0.29 for uniform draws. With about 300 of them, its standard error is 0.02.
    assert np.median(np.abs(free)) > 0.19
    assert min(free) < -0.5 and max(free) > 0.5


def test_steps_on_a_large_grid_keep_to_an_equality():
    space = make_problem(dict.fromkeys(SHARES, UNIT | {"step": 0.05}), require=[f"{TOTAL} == 1"]).space
    points = space.sample(1000, np.random.default_rng(0))
    moved = space.snap(points + 0.1 * np.eye(12)[0])
    np.testing.assert_allclose(moved.sum(1), 1)
    # The step is undone only if x0 is the first to give way, of all the shares that have something to give.
    # Their order is only scrambled, not drawn, which adds about 0.02; the standard error is 0.014.
    undone = 1 / (1 + np.count_nonzero(points[:, 1:], axis=1))
    assert (moved == points).all(1).mean() == pytest.approx(undone.mean(), abs=0.09)


@pytest.mark.parametrize("rules", [["a + b == 3"], ["a + b == 1", "a + b == 0.5"], ["a < b", "b < a"]])
def test_rules_that_nothing_meets_are_refused(rules):
    with pytest.raises(ProblemError, match="require: no design was found that meets"):
        make_problem(dict.fromkeys("ab", UNIT), require=rules)
