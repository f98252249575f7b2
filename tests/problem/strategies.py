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

_UNIT = {"low": 0, "high": 1}
_CASES = [
    {"t": [-40, 27, 125]},
    {"t": [1e-3, 10.0], "model": ["ff", "ss"]},
    {"t": [5]},
    ["only"],
    [{"case": "a", "t": 1, "weight": 0}, {"case": "b", "t": 1}, {"case": "c", "t": 2, "weight": 3}],
    [f"name {i}" for i in range(14)],
]
_SECOND = [
    _UNIT,
    {"low": 0.01, "high": 1, "log": True, "scatter": "10%"},
    _UNIT | {"step": 0.25, "scatter": {"within": 0.1}},
    _UNIT | {"scatter": 0.02, "when": "n > 0"},
    {"choices": [0.2, 0.7]},
]


@st.composite
def combined_configs(draw):
    """Cases, scatter, uncertain inputs and seeds, with formulas and tasks that give f, g and c."""
    cases, seed = draw(st.sampled_from([None, *_CASES])), draw(st.sampled_from([None, "draw"]))
    uncertain = draw(st.sampled_from([None, {"u": {"mean": 0.1, "sd": "10%"}}, {"u": _UNIT}]))
    over = st.sampled_from(["mean", "worst", *["c"] * (cases == _CASES[4])] if cases else [None])
    formulas = ["g + u" if uncertain else "g + x"]
    formulas += (
        ["g + t / 1000"] if isinstance(cases, dict) else ["g + (case == 'only')"] * (cases == ["only"])
    )
    cost = st.sampled_from([1, 5])  # without one, the clock would steer a search
    mesh, rest = (
        {"per_case": False, "cost": draw(cost)},
        {"outputs": ["f", "c"], "seed": seed, "cost": draw(cost)},
    )
    once = {"outputs": ["g"], "per_case": False, "cost": draw(cost)}
    whole = {"outputs": ["f", "g", "c"], "seed": seed}
    tasks = [
        {"all": whole},
        {"once": once, "rest": rest},
        {"mesh": mesh, "once": once | {"after": "mesh"}, "rest": rest | {"after": "mesh"}},
        {"fine": whole | {"cost": 10}, "coarse": {"approximates": "fine", "cost": 1}},
    ]
    return {
        "parameters": {"x": _UNIT, "n": _UNIT | {"type": "int"}, "y": draw(st.sampled_from(_SECOND))},
        "cases": cases,
        "uncertain": uncertain,
        "formulas": {"h": draw(st.sampled_from(["g", "g + c / 10", "max(g, c)", *formulas]))},
        "objectives": {"f": {"goal": "minimize", "over": draw(over)}, "h": "minimize"},
        "constraints": {"c": {"min": -0.2, "over": draw(over)}},
        "tasks": draw(st.sampled_from(tasks)),
        "noise": draw(st.sampled_from(["none", "learn"])),
        "strategy": draw(st.sampled_from(["auto", "pesmoc", "ehvi", "random"])),
    }
