import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pesmoc_dist import Problem
from pesmoc_dist.history.evaluations import History
from pesmoc_dist.history.front import FrontTracker, evaluated_front, front_hypervolume, knee
from pesmoc_dist.history.reference import front_reference, logged_reference, reference_to_fix, run_reference
from pesmoc_dist.history.stand_ins import stand_in_values, stand_ins
from tests.search.driving import BOWLS

SEEDS = st.integers(0, 2**32 - 1)
quick = settings(max_examples=40, derandomize=True, deadline=None)


def history_of(rows, **changes):
    history = History(Problem.from_dict(BOWLS | changes))
    for i, (f, g, c) in enumerate(rows):
        history.add({"x": i / 1000, "y": 0.5}, {"f": f, "g": g, "c": c})
    return history


def trade_off(count=10):
    return [(f, 7.1 / f, 0.37 * f) for f in np.linspace(2.513, 6.417, count)]


@quick
@given(
    SEEDS,
    st.sampled_from([1e50, -1e50, 1e6, -1e6, -999, 9999, -999.25, 1.7976931348623157e308, 3.4028235e38]),
    st.integers(1, 15),
    st.sampled_from([1e-4, 1, 100]),
)
def test_a_stand_in_is_found_once_or_repeated(seed, value, repeats, scale):
    readings = scale * np.random.default_rng(seed).uniform(0.2, 1, 10)
    assert stand_in_values([*readings, *[value] * repeats]) == {value}


@quick
@given(SEEDS, st.integers(6, 60), st.sampled_from([1, -1]))
def test_outputs_that_span_decades_are_left_alone(seed, count, sign):
    rng = np.random.default_rng(seed)
    spread = (rng.permutation(count) + rng.random(count)) / count
    assert not stand_in_values(sign * 10 ** (6 * np.append(spread, [0, 1, 1])), at_bounds=[sign * 1e6])
    assert not stand_in_values(sign * np.exp(rng.normal(0, 3, count)))
    assert not stand_in_values(sign * 4472.136 / np.append(spread, 1e-6))


@pytest.mark.parametrize(
    ("readings", "found"),
    [
        ([0, 0, 1, 0, 2, 100], []),
        ([49, 79, 99, 129, 999], []),
        ([21.53, 34.77, 28.91, 100, 100], []),
        ([1.3e19, 4.7e17, 2.21e18, 8.13e19, 1e20], []),
        ([0, 1, 0, 1, -999], [-999]),
        ([1e50, 1e50], [1e50]),
        ([-1700.231, -12.0571, -403.118, -999], [-999]),
        ([-1700.231, -12.0571, -998.118, -999], []),
        ([12.31, -40.77, 88.15, 160 - 1e6, 160 - 1e6], [160 - 1e6]),
        ([2.53, 3.71, 6.42, 4.11, -999, 1e6, 1e50], [-999, 1e6, 1e50]),
    ],
)
def test_short_and_derived_values(readings, found):
    assert stand_in_values(readings) == set(found)


def test_a_round_value_is_believed_sooner_from_a_design_at_a_bound():
    for x, believed in [(1.0, True), (0.437, False)]:
        history = history_of([(20 * f, g, c) for f, g, c in trade_off()])
        history.add({"x": x, "y": 0.5}, {"f": 1000.0, "g": 1.01, "c": 1.02})
        assert (stand_ins(history) == []) == believed


def test_a_stand_in_is_flagged_on_the_front_and_changes_nothing_else():
    clean, spoilt = history_of(trade_off()), history_of([*trade_off(), (-999, -999, 1.0), (1e50, 9.1, 1.0)])
    front = evaluated_front(spoilt)
    assert front["_trial"].tolist() == list(range(11))
    assert front["_stand_in"].tolist() == [""] * 10 + ["f, g"]
    assert "_stand_in" not in evaluated_front(clean)
    assert "f = 1e+50 (trial 11)" in str(stand_ins(spoilt)[-1])
    reference = front_reference(clean)
    assert front_reference(spoilt).tolist() == reference.tolist()
    assert run_reference(spoilt, final=True)[0] == run_reference(clean, final=True)[0]
    assert front_hypervolume(spoilt, reference) == front_hypervolume(clean, reference) > 0


@pytest.mark.parametrize("place", [0, 5, 150])
def test_the_tracker_sets_a_stand_in_aside_wherever_it_comes(place):
    rows = trade_off(200)
    history, reference = history_of([*rows[:place], (-999, 1.5, 1.0), *rows[place:]]), np.array([7.0, 3.0])
    tracker = FrontTracker(history.problem, reference)
    volumes = [tracker.take(evaluation) for evaluation in history]
    assert max(volumes[5:]) == pytest.approx(front_hypervolume(history_of(rows), reference))
    assert not tracker.feasible(history.evaluations[place].params)
    assert tracker.on_front(history.evaluations[100].params)


def test_the_reference_follows_the_feasible_designs():
    history = history_of([(491.3, 2.2, -1.0)])
    assert reference_to_fix(history, final=True) is front_reference(history) is None
    history = history_of([(491.3, 2.2, -1.0), *trade_off()])
    assert 6.417 < reference_to_fix(history, final=True)[0] < 15
    assert front_reference(history)[0] == pytest.approx(6.417 + 0.1 * (6.417 - 2.513))


def test_a_fixed_reference_outlasts_a_correction():
    history = history_of(trade_off())
    history.fixed_reference.update(zip("fg", logged_reference(history), strict=True))
    history.add(history.evaluations[0].params, {"f": 55.5, "g": 33.3, "c": 1.0}, id=0)
    assert logged_reference(history).tolist() == list(history.fixed_reference.values())
    assert run_reference(history, final=True)[0] > 55


def test_the_knee_is_the_corner_or_else_the_middle():
    assert knee(np.array([[0, 1000], [0.05, 600], [0.1, 100], [0.5, 50], [1, 0]])) == 2
    angles = np.linspace(0, np.pi / 2, 7)
    assert knee(np.column_stack([np.sin(angles), np.cos(angles)])) == 3
    assert knee(np.array([[1.0, 2.0]])) == 0


def test_rubbish_from_a_failed_trial_hides_no_stand_in():
    history = history_of([*trade_off(), (-1e4, 0.0, 1.0)])
    history.add({"x": 0.9, "y": 0.5}, {"f": -7312.456}, error="code 1")
    assert [(each.output, each.value) for each in stand_ins(history)] == [("f", -1e4)]


PLASTICS = {"ptfe": 0.2513, "nylon": 0.2871, "epoxy": 0.3542, "glass": 1.053}


def test_a_value_that_recurs_for_one_choice_is_a_reading(tmp_path):
    (tmp_path / "stock.csv").write_text(
        "name,metal\n" + "".join(f"{name},no\n" for name in PLASTICS) + "bar,copper\nrod,copper\n"
    )
    for m in ({"choices": [*PLASTICS, "bar", "rod"]}, {"catalogue": "stock.csv"}):
        config = {"parameters": {"m": m, "w": {"low": 0, "high": 1}}, "objectives": {"k": "maximize"}}
        history = History(Problem.from_dict(config, base=tmp_path))
        for w, (name, k) in enumerate([*PLASTICS.items(), ("bar", 401.3), ("bar", 401.3)]):
            history.add({"m": name, "w": w / 10}, {"k": k})
        assert stand_ins(history) == []
        history.add({"m": "rod", "w": 0.7}, {"k": 401.3})
        assert (stand_ins(history) == []) == ("catalogue" in m)
        history.add({"m": "ptfe", "w": 0.8}, {"k": 401.3})
        assert [each.value for each in stand_ins(history)] == [401.3]


def test_the_config_says_which_values_stand_in_and_ends_the_guessing():
    rows = [*trade_off(), (1.1, 1e6, 1000.0), (-1, 0.0, 1.0), (0, 9.3, 1.0), (2.1, 8.1, 0.0)]
    assert [(each.output, each.value) for each in stand_ins(history_of(rows))] == [("g", 1e6), ("c", 1000)]
    assert "`stand_ins: {c: []}`" in str(stand_ins(history_of(rows))[1])
    history = history_of(rows, stand_ins={"f": [-1, 0], "g": [], "c": []})
    assert [(each.output, each.trials) for each in stand_ins(history)] == [("f", (11,)), ("f", (12,))]
    front, tracker = evaluated_front(history), FrontTracker(history.problem, np.array([7.0, 9.0]))
    assert set(front["_trial"]) == {*range(11), 13} and "_stand_in" not in front
    assert [*map(tracker.take, history)][-1] == pytest.approx(front_hypervolume(history, tracker.reference))
    assert pickle.loads(pickle.dumps(history.problem)).to_dict()["stand_ins"] == {
        "f": [-1, 0],
        "g": [],
        "c": [],
    }


@pytest.mark.parametrize(
    ("given", "message"),
    [({"ff": []}, "stand_ins: 'ff' is no output"), ({"f": ["none"]}, "stand_ins.f"), ([0], "drag: ")],
)
def test_bad_stand_ins_are_refused(given, message):
    with pytest.raises(ValueError, match=message):
        history_of([], stand_ins=given)
