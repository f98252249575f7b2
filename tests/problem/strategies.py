"""Hypothesis strategies for spaces of every kind."""

from decimal import Decimal

from hypothesis import strategies as st

from pesmoc_dist.problem import Problem


def make_problem(parameters, **config):
    return Problem.from_dict({"parameters": parameters, "objectives": {"f": "minimize"}, **config})


@st.composite
def numbers(draw):
    kind = draw(st.sampled_from(["continuous", "stepped", "integer"]))
    log = draw(st.booleans())
    scale = Decimal(1) if kind == "integer" else Decimal(10) ** draw(st.integers(-25, 12))
    low, step, count = draw(st.integers(1 if log else -999, 999)), *draw(st.tuples(*[st.integers(1, 50)] * 2))
    high = low + count * step + draw(st.integers(0, step - 1))
    section = {"low": float(low * scale), "high": float(high * scale), "log": log}
    if kind != "continuous":
        section["step"] = float(step * scale)
    return section | ({"type": "int"} if kind == "integer" else {})


_choice = st.sampled_from(["a", "A", "no", "=1+1", "x, y", 'say "hi"', "Stähl", "007", "#4", 2, -3.5, True])
categories = st.lists(_choice, min_size=1, max_size=5, unique=True).map(lambda choices: {"choices": choices})
problems = st.lists(numbers() | categories, min_size=1, max_size=5).map(
    lambda sections: make_problem({f"p{index}": section for index, section in enumerate(sections)})
)
