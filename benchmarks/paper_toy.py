"""The paper's toy problem: where PESMOC and random search evaluate, and PESMOC's acquisition afterwards.

python -m benchmarks.paper_toy
"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import plots
from benchmarks.store import HERE, IMAGES
from pesmoc_dist import Optimizer, Problem
from pesmoc_dist.examples.analytic import toy

CONFIG = HERE.parent / "configs" / "toy.yaml"
GRID = np.linspace(-10, 10, 241)  # fine enough for the narrow ridges


def search(strategy: str, seed: int) -> tuple[Optimizer, pd.DataFrame]:
    config = Problem.from_file(CONFIG).to_dict() | {"strategy": strategy, "seed": seed}
    optimizer, designs = Optimizer(Problem.from_dict(config)), []
    while trials := optimizer.ask(1):
        designs.append(trials[0].params)
        optimizer.tell(trials[0], toy(trials[0].params))
    return optimizer, pd.DataFrame(designs)


def draw_designs(axes: Any, strategy: str, designs: pd.DataFrame, initial: int) -> None:
    axes.fill_between(
        [0, 10], 0, 10, facecolor="none", edgecolor="black", linestyle="--", label="feasible region"
    )
    marks = {"clip_on": False, "zorder": 3, "linestyle": "none", "color": "black"}
    axes.plot(*designs[:initial].to_numpy().T, marker="o", fillstyle="none", label="initial design", **marks)
    axes.plot(*designs[initial:].to_numpy().T, marker="x", label="proposed", **marks)
    feasible = (designs[initial:] >= 0).all(axis=1)
    title = f"{strategy}: {feasible.sum()} of {len(feasible)} proposals feasible"
    axes.set(title=title, xlabel="x", xlim=(-10.5, 10.5), ylim=(-10.5, 10.5), aspect="equal")
    axes.grid(visible=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--figure", type=Path, default=IMAGES / "paper-toy.png")
    options = parser.parse_args()
    figure, (left, right) = plots.panels(2, (9.5, 4.7))
    (optimizer, chosen), (_, drawn) = search("pesmoc", options.seed), search("random", options.seed)
    initial = int((chosen == drawn).all(axis=1).cumprod().sum())
    draw_designs(left, "pesmoc", chosen, initial)
    draw_designs(right, "random", drawn, initial)
    x, y = np.meshgrid(GRID, GRID)
    gain = optimizer.acquisition(pd.DataFrame({"x": x.ravel(), "y": y.ravel()})).sum(axis=1).to_numpy()
    contours = left.contourf(x, y, np.maximum(gain, 0).reshape(x.shape), cmap="Oranges", alpha=0.8, zorder=0)
    figure.colorbar(contours, ax=left, shrink=0.8, label="Acquisition, nats")
    left.set_ylabel("y")
    figure.legend(*left.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    plots.save(figure, options.figure)


if __name__ == "__main__":
    main()
