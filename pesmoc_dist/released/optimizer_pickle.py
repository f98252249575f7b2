from __future__ import annotations

from typing import Any


def optimizer_state(old: dict[str, Any]) -> dict[str, Any]:
    """Format 1, from the `vars` of an optimizer. Its chains are left to start anew, as on a resume."""
    history, search, saved = vars(old["_history"]), vars(old["_search"]), old["_saved"]
    rows = [dict(vars(evaluation)) for evaluation in history["evaluations"].values()]
    for row in rows:
        row["source"] = row.pop("fidelity")
    return {
        "format": 1,
        "problem": old["problem"],
        "history": {key: history[key] for key in ("elapsed", "fixed_reference")} | {"evaluations": rows},
        "search": {
            "wanted": search["_wanted"],
            "fallbacks": dict(search["fallbacks"]),
            "predicted": search["_predicted"],
        },
        "age": saved - old["_made"],
        "trial_ages": {id: saved - moment for id, moment in old["_handed_out"].items()},
        "warned": sorted(old["_warned"]),
    }
