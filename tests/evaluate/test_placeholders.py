from hypothesis import given, settings
from hypothesis import strategies as st

from pesmoc_dist.evaluate.placeholders import fill, unfilled


def test_only_a_parameters_exact_name_is_filled():
    params = {"w": 0.1 + 0.2, "n": 3, "a.b": "{n}"}
    text = "{w} { w } {other} {{n}} {a.b} {aXb} {} {"
    assert fill(text, params) == "0.30000000000000004 { w } {other} {3} {n} {aXb} {} {"


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(st.text(min_size=1), st.text(), st.text(st.characters(exclude_characters="{}$")))
def test_any_name_and_value_are_filled_as_plain_text(name, value, around):
    assert fill(around + "{" + name + "}" + around, {name: value}) == around + value + around


def test_slips_are_told_from_a_solvers_own_braces():
    text = "{thick} {thick:02d} {{ thick }} {Thick} {thik} ${THICK} Point(1) = {0, 1}; Line{a}; {print}"
    remedies = unfilled(text, ["thick"])
    assert list(remedies) == ["{thick:02d}", "{ thick }", "{Thick}", "{thik}"]
    assert remedies["{thick:02d}"] == 'Write {thick}, and give the parameter format: "02d".'


def test_a_variable_is_left_to_the_script_and_a_price_can_still_be_written():
    text = "L={L}; ${L} ${L:-1} $L {$}{L} {$}"
    assert fill(text, {"L": 7.25}) == "L=7.25; ${L} ${L:-1} $L $7.25 {$}"
    assert fill("${L}$", {"L": 7.25}, tex=True) == "$7.25$"
    assert not unfilled(text, ["L"])
