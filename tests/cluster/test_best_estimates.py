"""A job with cases, scatter and seeds, on the real Ray and MLflow."""

import json
from pathlib import Path

import moocore
import pandas as pd
import pytest
import yaml
from mlflow import MlflowClient
from typer.testing import CliRunner

from pesmoc_dist.analysis import stopping
from pesmoc_dist.cli import app
from pesmoc_dist.history.front import front_hypervolume
from tests.cluster.jobs import events

SHOP = """
import random
def day(p):
    luck = random.Random(p["draw"]).gauss(0, 0.03)
    return {"a": p["x"] + luck, "b": (1 - p["x"]) * p["load"] - luck}
"""
JOB = {
    "name": "estimated",
    "parameters": {"x": {"low": 0, "high": 1, "scatter": 0.01}},
    "cases": [{"case": "calm", "load": 1}, {"case": "storm", "load": 1.2}],
    "objectives": {name: {"goal": "minimize", "reference": 2} for name in "ab"},
    "tasks": {"day": {"function": "shop.py:day", "seed": "draw", "constants": {"cells": 1}}},
    "parallel": 2,
    "method": {"samples": 1},
}
OUT = Path("runs/estimated")


def pesmoc(command, *words):
    result = CliRunner().invoke(app, [command, "job.yaml", *words], catch_exceptions=False)
    assert result.exit_code == 0
    return result.stdout


def run(evaluations):
    budget = {"evaluations": evaluations, "converged": 1e-9}
    Path("job.yaml").write_text(yaml.safe_dump(JOB | {"budget": budget}))
    return pesmoc("run")


def test_every_view_of_a_resumed_job_rests_on_the_same_estimates(shared_ray, store, monkeypatch):
    judged, remaining = [], stopping.remaining

    def watched(history, estimates):
        judged.append(front_hypervolume(history.with_estimates(estimates.best), [2, 2]))
        return remaining(history, estimates)

    monkeypatch.setattr(stopping, "remaining", watched)
    Path("shop.py").write_text(SHOP)
    printed = run(8) + run(14)

    front, trials = (pd.read_csv(OUT / name, index_col=False) for name in ("front.csv", "evaluations.csv"))
    assert len(trials) == trials["draw"].nunique() == 14 and (trials["status"] == "done").all()
    assert all(f"Trial {id} ({case}) took" in printed for id, case in enumerate(trials["_case"]))
    assert len(front) and (front["a_sd"] > 0).all() and not front["a"].isin(trials["a"]).any()
    volume = moocore.hypervolume(front[["a", "b"]].to_numpy(), ref=[2, 2])
    status, picked = json.loads(pesmoc("status", "--json")), json.loads(pesmoc("pick", "--json"))["simulated"]
    assert status["hypervolume"] == pytest.approx(volume)
    assert [row["b"] for row in status["front"]] == pytest.approx(front["b"].tolist())
    row = front.set_index("_trial").loc[picked["trial"]]
    assert [picked[name] for name in "xab"] == pytest.approx(row[list("xab")].tolist())

    client = MlflowClient(store)
    (logged,) = client.search_runs([client.get_experiment_by_name("estimated").experiment_id])
    volumes, ids, cases = (
        [
            each.value
            for each in sorted(client.get_metric_history(logged.info.run_id, key), key=lambda m: m.step)
        ]
        for key in ("hypervolume", "trial", "case")
    )
    names = json.loads(logged.data.tags["cases"])
    assert [names[f"{case:.0f}"] for case in cases] == [trials["_case"][id] for id in ids]
    assert len(volumes) == 14 and volumes[-1] == pytest.approx(volume)
    recorded = [event["hypervolume"] for event in events("estimate", out=OUT)]
    assert set(volumes) <= {0, *recorded} and judged and set(judged) <= set(recorded)
