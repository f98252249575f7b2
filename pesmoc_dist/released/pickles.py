"""What the second release pickled, which was its live objects, as the plain data that is pickled now.

Only their `vars` are read, never a method or a property of today's classes, so this need not follow those.
"""

from __future__ import annotations

import math
import pickle
from collections.abc import Mapping
from typing import Any

Vars = dict[str, Any]


def optimizer_state(old: Vars) -> Vars:
    """An optimizer's state in format 1. Its chains are left to start anew, as on a resume."""
    history, search, saved = vars(old["_history"]), vars(old["_search"]), old["_saved"]
    own = ("problem", "_history", "_search", "_made", "_handed_out", "_warned", "_saved")
    rows = [dict(vars(evaluation)) for evaluation in history["evaluations"].values()]
    for row in rows:
        row["source"] = row.pop("fidelity")
    return {
        "format": 1,
        "problem": old["problem"],
        "history": _only(history, "elapsed", "fixed_reference") | {"evaluations": rows},
        "search": {
            "wanted": search["_wanted"],
            "fallbacks": dict(search["fallbacks"]),
            "predicted": search["_predicted"],
        },
        "age": saved - old["_made"],
        "trial_ages": {id: saved - moment for id, moment in old["_handed_out"].items()},
        "warned": sorted(old["_warned"]),
        "attributes": {name: value for name, value in old.items() if name not in own},
    }


def problem_state(old: Vars) -> Vars:
    """A problem's state in format 1. Its config has None for a key that is left out."""
    space, outputs = vars(old["space"]), [vars(output) for output in old["outputs"]]
    # A catalogue was pickled as a call with the pickle of its fields.
    parameters = [pickle.loads(p.arguments[0]) if p.arguments else vars(p) for p in space["parameters"]]
    formulas = {name: vars(formula) for name, formula in old["formulas"].items()}
    functions = {name: vars(formula["function"]) for name, formula in formulas.items() if formula["function"]}
    noise = {o["name"]: "learn" if o["noise"] is None else o["noise"] for o in outputs if not o["formula"]}
    config = _only(old, "name", "parallel", "strategy", "seed", "start") | {
        "parameters": {parameter["name"]: _parameter(parameter) for parameter in parameters},
        "require": space["require"],
        "formulas": {
            n: {"function" if n in functions else "expression": f["text"]} for n, f in formulas.items()
        },
        "objectives": {output["name"]: _objective(output) for output in outputs if output["objective"]},
        "constraints": {o["name"]: ends | _only(o, "unit") for o in outputs if (ends := _thresholds(o))},
        "tasks": {name: _task(vars(task)) for name, task in old["tasks"].items()},
        "noise": noise,
        **{key: vars(old[key]) for key in ("budget", "method", "tracking")},
    }
    contents, sampler = ("choices", "cells", "features", "quantities"), vars(space["_sampler"])
    found = ("anchors", "hits", "reached", "population")
    return {
        "format": 1,
        "config": config,
        "base": str(old["base"]),
        "measured": list(noise),
        "catalogues": {p["name"]: _only(p, *contents) for p in parameters if "cells" in p},
        "functions": {n: {"pickled": f["_pickled"], "failure": f["failure"]} for n, f in functions.items()},
        "found": {key: sampler[f"_{key}"] for key in found if f"_{key}" in sampler},
    }


def _only(old: Mapping[str, Any], *keys: str) -> Vars:
    return {key: old[key] for key in keys}


def _parameter(old: Vars) -> Vars:
    options = _only(old, "unit", "format", "when", "was")
    if "choices" in old:
        return options | ({"catalogue": old["path"]} if "cells" in old else _only(old, "choices"))
    return options | _only(old, "low", "high", "log", "step") | {"type": "int" if old["integer"] else "float"}


def _objective(old: Vars) -> Vars:
    reference = None if old["reference"] is None else old["sign"] * old["reference"]
    return {
        "goal": "minimize" if old["sign"] > 0 else "maximize",
        "reference": reference,
        "unit": old["unit"],
    }


def _thresholds(old: Vars) -> Vars:
    low, high = sorted([old["sign"] * old["low"], old["sign"] * old["high"]])
    return {key: end for key, end in [("min", low), ("max", high)] if math.isfinite(end)}


def _task(old: Vars) -> Vars:
    config = {key: value for key, value in old.items() if key != "name"} | {"steps": old["steps"] or None}
    if isinstance(old["read"], dict):
        config["read"] = {name: vars(read) for name, read in old["read"].items()}
    return config
