"""The tables and the plots of the paper's experiment, from the runs that jobs/paper.py has stored so far.

python -m benchmarks.paper_report
"""

from __future__ import annotations

import argparse
from pathlib import Path

import pandas as pd

from benchmarks import paper, plots
from benchmarks.gap import read_fronts
from benchmarks.store import IMAGES, Row
from benchmarks.tables import markdown, summary, verdict

GAPS = {"paper": "paper's measure", "feasible_part": "feasible part", "evaluated": "evaluated"}


def setting(noise: float) -> str:
    return f"noise of sd {noise:g}" if noise else "no noise"


def shared(scores: pd.DataFrame, methods: list[str]) -> pd.DataFrame:
    """These methods' runs, on the problems that all of them have finished."""
    chosen = scores[scores["method"].isin(methods)]
    return chosen[chosen.groupby(["noise", "problem"])["method"].transform("nunique") == len(methods)]


def groups(scores: pd.DataFrame) -> list[tuple[Row, pd.DataFrame]]:
    return [
        ({"setting": setting(noise), "method": method, "problems": runs["problem"].nunique()}, runs)
        for noise in paper.NOISES
        for method in paper.METHODS
        if not (runs := scores[(scores["noise"] == noise) & (scores["method"] == method)]).empty
    ]


def final_table(scores: pd.DataFrame, title: str) -> str:
    last = scores["evaluations"].max()
    lines = [
        label | {name: summary(runs[gap]) for gap, name in GAPS.items()}
        for label, runs in groups(scores[scores["evaluations"] == last])
    ]
    return markdown(f"{title}: gaps after {last} evaluations", lines)


def difference_table(scores: pd.DataFrame) -> str:
    lines = []
    for noise, runs in scores[scores["evaluations"] == scores["evaluations"].max()].groupby("noise"):
        for gap, name in GAPS.items():
            paired = runs.pivot(index="problem", columns="method", values=gap)
            difference = paired["pesmoc"] - paired["random"]
            lines.append(
                {
                    "setting": setting(noise),
                    "gap": name,
                    "pesmoc minus random": summary(difference),
                    "won, lost, all": f"{(difference < 0).sum()}, {(difference > 0).sum()}, {len(paired)}",
                    "below by two standard errors": verdict(difference.mean() < -2 * difference.sem()),
                }
            )
    return markdown("The paired difference at the end", lines)


def share_table(scores: pd.DataFrame, measure: str, title: str) -> str:
    lines = [
        label
        | {str(count): f"{share:.1%}" for count, share in runs.groupby("evaluations")[measure].mean().items()}
        for label, runs in groups(scores)
    ]
    return markdown(f"{title}, by the number of evaluations", lines)


def draw(scores: pd.DataFrame, gap: str, path: Path) -> None:
    figure, panels = plots.panels(2, (9, 3.8))
    for axes, noise in zip(panels, paper.NOISES, strict=True):
        chosen = scores[scores["noise"] == noise]
        for label, runs in groups(chosen):
            curve, method = runs.groupby("evaluations")[gap], label["method"]
            means = curve.mean()
            axes.errorbar(means.index, means, curve.sem(), capsize=3, label=method, **plots.STYLES[method])
        axes.set(
            title=f"{setting(noise).capitalize()}, {chosen['problem'].nunique()} problems",
            xlabel="Evaluations",
        )
    panels[0].set_ylabel(f"log10 hypervolume gap ({GAPS[gap]})")
    panels[0].legend(frameon=False, loc="lower left")
    plots.save(figure, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--scores", type=Path, default=paper.SCORES)
    parser.add_argument("--budget", type=int, default=paper.CHECKPOINTS[-1])
    parser.add_argument("--images", type=Path, default=IMAGES)
    options = parser.parse_args()
    rows = [row for row in paper.score_store(options.scores).rows() if row["budget"] == options.budget]
    scores = paper.scores(rows, read_fronts(paper.FRONTS))
    pair = shared(scores, list(paper.PAPERS_METHODS))
    if pair.empty:
        parser.error(f"{options.scores} holds no problem with both pesmoc and random yet. Run jobs/paper.py.")
    print(final_table(pair, "The paper's methods"), difference_table(pair), sep="\n")
    print(share_table(scores, "any_infeasible", "Recommendations that held an infeasible point"))
    print(share_table(scores, "infeasible_share", "Recommended points that were infeasible"))
    print(share_table(scores, "empty", "Recommendations that were empty"))
    draw(pair, "paper", options.images / "paper.png")
    draw(pair, "feasible_part", options.images / "paper-feasible.png")
    if len(methods := list(scores["method"].unique())) > len(paper.PAPERS_METHODS):
        print(final_table(shared(scores, methods), "All methods, on the problems that they share"))
        draw(shared(scores, methods), "paper", options.images / "paper-methods.png")
    print(f"{len(rows)} runs took {sum(row['cpu_seconds'] for row in rows) / 3600:.1f} CPU-hours.")


if __name__ == "__main__":
    main()
