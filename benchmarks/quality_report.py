"""The tables and the figure of the quality benchmark. Differences are paired by case and seed."""

from __future__ import annotations

import math
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import plots
from benchmarks.cases import DISGUISED, FIELD, HELD_BACK, NAMES, SMALL, STANDARD, WIDE
from benchmarks.store import Row
from benchmarks.tables import markdown, summary, with_error

PEERS = {"botorch": "BoTorch", "optuna": "Optuna", "ax": "Ax", "random": "random"}
CASE_GROUPS = {
    "Small cases": SMALL,
    "Field cases": tuple(FIELD),
    "Disguised cases": tuple(DISGUISED),
    "Cases held back": tuple(HELD_BACK),
    "Other cases": tuple(WIDE),
}
SEED_GROUPS = {
    "seeds 0 to 4, used for tuning": range(5),
    "seeds 5 to 9": range(5, 10),
    "seeds from 10 on": range(10, sys.maxsize),
}
BASES = {
    "coupled25": None,
    "batch32": None,
    "skewed25": "coupled25",
    "equal25": "coupled25",
}  # else `default`


def over_cases(values: pd.Series) -> tuple[float, float]:
    """The mean over the cases, each counting alike, and its standard error from their seeds."""
    by_case = values.dropna().groupby("case")
    return by_case.mean().mean(), math.sqrt((by_case.sem() ** 2).sum(skipna=False)) / max(by_case.ngroups, 1)


def runs_of(scores: pd.DataFrame, variant: str) -> pd.DataFrame:
    runs = scores[scores["variant"] == variant].set_index(["case", "seed"])
    return runs[["evaluated", "recommended", "infeasible", "coverage"]].sort_index()


def _by_seed(peers: pd.DataFrame) -> pd.DataFrame:
    gaps = peers.pivot(index=["case", "seed"], columns="method", values="gap")
    return gaps.reindex(columns=list(PEERS)).rename(columns=PEERS)


def _rows(runs: pd.DataFrame) -> list[Row]:
    """A row for each case, and the mean of the columns that every case has."""
    present = [name for name in NAMES if name in runs.index.get_level_values("case")]
    rows = [
        {"case": name, "runs": len(runs.loc[name]), **{c: summary(runs.loc[name, c]) for c in runs}}
        for name in present
    ]
    whole = [column for column in runs if runs[column].groupby("case").count().all()]
    means = {column: with_error(*over_cases(runs[column])) for column in whole}
    return [*rows, {"case": "**mean**", "runs": len(runs), **means}] if len(rows) > 1 else rows


def _against_peers(runs: pd.DataFrame, peers: pd.DataFrame, title: str) -> str:
    beside = peers.reindex(runs.index).dropna(axis=1, how="all")
    leads = (
        beside.rsub(runs["evaluated"], axis=0)
        .add_prefix("minus ")
        .drop(columns="minus random", errors="ignore")
    )
    return markdown(title, _rows(pd.concat([runs, beside, leads], axis=1)))


def _variant(scores: pd.DataFrame, variant: str, title: str) -> str:
    runs, base = runs_of(scores, variant), BASES.get(variant, "default")
    if base:
        changes = (runs - runs_of(scores, base))[["evaluated", "recommended"]]
        runs = runs.join(changes.add_suffix(f" minus {base}"))
    return markdown(f"{variant}: {title}", _rows(runs))


def tables(scores: pd.DataFrame, peers: pd.DataFrame) -> str:
    parts, gaps = [], _by_seed(peers)
    for title, seeds in SEED_GROUPS.items():
        chosen = scores[scores["seed"].between(seeds[0], seeds[-1])]
        default = runs_of(chosen, "default")
        for kind, names in CASE_GROUPS.items():
            if not (runs := default[default.index.isin(names, level="case")]).empty:
                parts.append(_against_peers(runs, gaps, f"{kind}: {title}"))
        parts += [_variant(chosen, name, title) for name in chosen["variant"].unique() if name != "default"]
    of_field = (
        gaps[gaps.index.isin([*FIELD, *DISGUISED, *HELD_BACK], level="case")]
        .drop(columns="random")
        .dropna(how="all")
    )
    return "\n".join([*parts, markdown("The peers on the larger cases, on all their seeds", _rows(of_field))])


def draw(scores: pd.DataFrame, peers: pd.DataFrame, path: Path) -> None:
    """The evaluated gaps with standard errors: a peer's on our seeds, or on its own if it shares none."""
    ours, gaps = runs_of(scores[scores["seed"] < 10], "default")["evaluated"], _by_seed(peers)
    names = [name for name in STANDARD if name in ours.index.get_level_values("case")]
    if not names:
        return
    figure, (axes,) = plots.panels(1, (7.5, 1.2 + 0.42 * len(names)))
    for order, (method, column) in enumerate({"pesmoc-dist": ours, **gaps}.items()):
        runs = [column[column.index.get_level_values("case") == name].dropna() for name in names]
        runs = [each[shared] if (shared := each.index.isin(ours.index)).any() else each for each in runs]
        means, errors = np.transpose([(each.mean(), each.sem()) for each in runs])
        places = np.arange(len(names)) + 0.15 * (order - 2)
        axes.errorbar(means, places, xerr=errors, linestyle="none", label=method, **plots.STYLES[method])
    axes.set_yticks(range(len(names)), names)
    for row in range(0, len(names), 2):
        axes.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0)
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.grid(axis="y", visible=False)
    plots.label_gaps(axes.xaxis, "Share of the true hypervolume that is missed (less is better)")
    figure.legend(loc="outside upper center", ncols=5, frameon=False)
    plots.save(figure, path)
