"""How values are written: formats of parameters, formulas and catalogue columns, and their widths."""

import json
import pickle

import numpy as np
import pytest

from pesmoc_dist.problem import Problem, ProblemError
from pesmoc_dist.problem.formats import written
from tests.problem.strategies import make_problem


@pytest.mark.parametrize(
    ("value", "spec", "text"),
    [
        (2.5, "8.3f", "   2.500"),
        (-12.345, "8.5f", "-12.3450"),
        (1234567.8, "8.3f", "1234568."),
        (0.0081795, "8.5g", ".0081795"),
        (-1.5e-7, "10.4e", "-1.500e-07"),
        (-1.2345e-7, "10.4E", "-1.2345E-7"),
        (2.1e11, "8.5e", "2.10e+11"),
        (2 / 3, "8", ".6666667"),
        (-1.23456e-17, "8.5g", "-1.2e-17"),
        (120, "05.3f", "120.0"),
        (None, "8.3f", " " * 8),
        (12345678.9, "8.3f", "12345678.900"),  # without its point, Fortran would read a thousandth of it
        (-12.345, "4.3f", "-12.345"),
        (1.234e-5, "6.4g", "1.234e-05"),
        (100, "02d", "100"),
        ("titanium", "<4", "titanium"),
        (12.3456, "1.3f", "12.346"),
        (0.000123, "4.6f", "0.000123"),
        (123.456789, "6.6f", "123.456789"),
        (-0.0004, "5.4f", "-0.0004"),
        (-1.23e-5, "8.7f", "-1.23e-5"),
    ],
)
def test_a_value_keeps_to_its_width_or_else_is_written_in_full(value, spec, text):
    assert written(value, spec) == text


@pytest.mark.parametrize("spec", ["8.5g", "#8.7G", "<8.4e", "+10.6e", "16", "08.5g"])
def test_numbers_of_any_usual_size_fit_and_stay_near(spec):
    rng = np.random.default_rng(0)
    for value in (rng.choice([-1, 1], 200) * 10 ** rng.uniform(-9, 9, 200)).tolist():
        text = written(value, spec)
        assert len(text) == (16 if spec == "16" else 10 if "10" in spec else 8)
        assert float(text) == pytest.approx(value, rel=5e-3)


@pytest.mark.parametrize("spec", ["4.6f", "4.3f", "5.4f", "7.6f", "8.7F", "08.7f", "6.5g"])
def test_a_shortened_number_keeps_three_significant_digits(spec):
    for value in np.outer([1.2345, -1.2345, -9.8765], 10.0 ** np.arange(-8, 4)).ravel().tolist():
        assert float(written(value, spec)) == pytest.approx(float(format(value, spec)), rel=5e-3, abs=0)


@pytest.fixture
def card(tmp_path):
    (tmp_path / "parts.csv").write_text("name,area,bolts,grade\nA,7.6,4,S235\nB,110.25,,S355\n")

    def build(columns, half='{formula: "thick / 2", format: 8.3f}'):
        (tmp_path / "p.yaml").write_text(
            "parameters:\n  thick: {low: 1, high: 4}\n"
            f"  part: {{catalogue: parts.csv, format: {columns}}}\n"
            f"formulas: {{half: {half}}}\nobjectives: {{y: minimize}}\n"
        )
        return Problem.from_file(tmp_path / "p.yaml")

    return build


@pytest.mark.parametrize(
    ("columns", "texts"),
    [
        ("{area: 8.10, bolts: 3d, grade: <6, part: '>2'}", [" B", "  110.25", "   ", "S355  "]),
        ("7.2f", ["B", " 110.25", " " * 7, "S355"]),
        ("<3", ["B  ", "110.25", "", "S355"]),
    ],
)
def test_formulas_and_columns_take_formats_and_keep_them_when_stored(card, columns, texts):
    problem = card(columns)
    stored = Problem.from_dict(json.loads(json.dumps(problem.to_dict())), base=problem.base)
    for each in (problem, stored, pickle.loads(pickle.dumps(problem))):
        found = each.placeholders({"thick": 2.5, "part": "B"})
        assert [found[f"part{column}"] for column in ("", ".area", ".bolts", ".grade")] == texts
        assert found["half"] == "   1.250"
        assert each == problem


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["{aera: 8.3f}"], "'aera' is no column. Did you mean 'area'"),
        (["{grade: 8.3f}"], "cannot write the values of 'grade'"),
        (["7.2f", "{formula: thick / 2, format: 8d}"], "formulas.half: format: '8d' cannot write"),
        (["7.2f", "{formula: thick, expression: thick}"], "give an expression or a function"),
    ],
)
def test_a_format_that_does_not_suit_is_refused(card, arguments, message):
    with pytest.raises(ProblemError, match=message):
        card(*arguments)


def test_too_many_choices_are_pointed_to_a_catalogue():
    with pytest.raises(ProblemError, match="300 entries are too many.*catalogue"):
        make_problem({"part": {"choices": [f"p{number}" for number in range(300)]}})
