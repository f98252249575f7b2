"""What is said before any trial about `${name}` and fields of a fixed width."""

import pytest

from pesmoc_dist import Problem, ProblemError
from pesmoc_dist.actors.task_specs import build_program
from pesmoc_dist.cluster.job import rehearsed_program
from pesmoc_dist.cluster.templates import review

THICK = {"low": 1, "high": 4, "step": 0.5, "format": "8.3f"}


@pytest.fixture
def deck(tmp_path):
    (tmp_path / "parts.csv").write_text("name,area\nA,7.6\nB,1234567890.5\nC,3\n")

    def build(text, x=None, name="deck", command=("true",), **config):
        (tmp_path / name).write_text(text)
        config |= {
            "parameters": {"t": THICK, "x": x or THICK},
            "objectives": {"y": "minimize"},
            "tasks": {"solve": {"command": command, "templates": [name]}},
        }
        return Problem.from_dict(config, base=tmp_path)

    return build


def said(problem):
    return "\n".join(review(problem, build_program(problem)))


def test_a_run_says_what_becomes_of_each_dollar(deck, caplog):
    rehearsed_program(deck("x={x}\necho ${x} ${HOME}\n\necho ${x}", command=["sh", "-c", "${t}"]), None)
    first, second = caplog.messages
    assert first.startswith("tasks.solve: ${x} in deck, lines 2, 4 is left as it is") and "{$}{x}" in first
    assert "${t} in the command is left" in second
    assert "${x} in a.tex, line 1 is filled in" in said(deck("${x}$", name="a.tex"))


@pytest.mark.parametrize(
    ("text", "x", "formulas", "value"),
    [
        ("{x}{t}", {"low": -2e6, "high": 1, "format": "8.1f"}, {}, "-2000000.0"),
        ("GRID    {x}", {"low": 1, "high": 10**8, "type": "int", "format": "8d"}, {}, "100000000"),
        ("{x} 1", {"choices": ["steel", "aluminium"], "format": "<8"}, {}, "aluminium"),
        ("{x.area}", {"catalogue": "parts.csv", "format": "8.1f"}, {}, "1234567890.5"),
        ("{f}", None, {"f": {"formula": "1e6 * t * x", "format": "8.1f"}}, "16000000.0"),
    ],
)
def test_a_value_that_cannot_fit_its_field_is_refused_before_any_trial(deck, text, x, formulas, value):
    with pytest.raises(ProblemError, match=f"deck, line 1: .* '{value}', .* its width is 8. Widen"):
        rehearsed_program(deck(text, x, formulas=formulas), None)


@pytest.mark.parametrize("spec", ["02d", "2d"])
def test_an_overflow_that_can_shift_nothing_is_only_remarked(deck, spec):
    x = {"low": 1, "high": 120, "type": "int", "format": spec}
    for text in ("n = {x};", "mesh_{x}.msh", "nx {x};", "nx {x}", ""):
        problem = deck(text, x, command=["solver", "true" if text else "{x}"])
        assert "{x} can be '120', which takes 3 characters, and its width is 2" in said(problem)


def test_lost_digits_are_remarked_and_lost_zeros_are_not(deck):
    x = {"low": -20, "high": 20, "format": "8.5f"}
    assert "{x} loses digits to keep to its width of 8: -1" in said(deck("{x}{t}", x))
    assert not said(deck("{x}{t}", x | {"step": 0.001}))


def test_a_value_without_a_width_is_remarked_among_fixed_fields_only(deck):
    formulas = {"third": "t / 3"}
    assert "{third} in deck, line 2 stands among fields of width 8" in said(
        deck("\n{third}{t}", formulas=formulas)
    )
    assert not said(deck("{third} {t}", formulas=formulas))
    assert not said(deck("{x}{t}", {"choices": ["CBAR", "CROD"]}))
