"""Each adapter against the random search of its own tool, run by that tool.

    python -m benchmarks.adapters

The score is the hypervolume of the feasible results, as a share of the best that any run of the problem got.
"""

from __future__ import annotations

import argparse
import tempfile
from collections.abc import Callable
from contextlib import chdir
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.store import HERE, RESULTS, Row, Store
from benchmarks.tables import markdown, summary
from pesmoc_dist import Problem
from pesmoc_dist.actors.startup import connect
from pesmoc_dist.history.evaluations import History
from pesmoc_dist.history.front import front_hypervolume
from pesmoc_dist.problem.config.file import read_config
from pesmoc_dist.problem.functions import load_function

Simulate = Callable[[dict[str, Any]], dict[str, float]]
RUNS = [("tune", "welded_beam"), ("tune", "digits"), ("libensemble", "welded_beam")]
WORKERS = 2
SLOWEST = (
    1.0  # microseconds a digit: the reference that the example leaves open, as it depends on the machine
)


def by_tune(problem: Problem, simulate: Simulate, search: str) -> list[Row]:
    with connect():
        from ray import tune
        from ray.tune.search import BasicVariantGenerator

        from pesmoc_dist.adapters.tune import PesmocSearch

        def domain(bounds: dict[str, Any]) -> Any:
            if bounds.get("type") == "int":
                return (tune.lograndint if bounds.get("log") else tune.randint)(
                    bounds["low"], bounds["high"] + 1
                )
            return (tune.loguniform if bounds.get("log") else tune.uniform)(bounds["low"], bounds["high"])

        ours = search == "pesmoc"
        tuner = tune.Tuner(
            lambda config: simulate(config),
            param_space={} if ours else {p.name: domain(p.to_dict()) for p in problem.space.parameters},
            tune_config=tune.TuneConfig(
                search_alg=PesmocSearch(problem)
                if ours
                else BasicVariantGenerator(random_state=problem.seed),
                num_samples=problem.budget.evaluations,
                reuse_actors=True,
            ),
            run_config=tune.RunConfig(storage_path=str(Path.cwd()), verbose=0),
        )
        return [result.config | result.metrics for result in tuner.fit()]


def by_libensemble(problem: Problem, simulate: Simulate, search: str) -> list[Row]:
    from gest_api.vocs import VOCS
    from libensemble import Ensemble
    from libensemble.alloc_funcs.start_only_persistent import only_persistent_gens
    from libensemble.gen_classes.external.sampling import UniformSample
    from libensemble.specs import AllocSpecs, ExitCriteria, GenSpecs, LibeSpecs, SimSpecs

    from pesmoc_dist.adapters.gest import PesmocGenerator

    kinds = {"min": "GREATER_THAN", "max": "LESS_THAN"}
    vocs = VOCS(
        variables={p.name: [p.to_dict()["low"], p.to_dict()["high"]] for p in problem.space.parameters},
        objectives={output.name: output.goal for output in problem.objectives},
        constraints={
            o.name: [kinds[kind], limit] for o in problem.outputs for kind, limit in o.thresholds.items()
        },
    )
    if search == "pesmoc":
        generator = PesmocGenerator(vocs, noise="none", seed=problem.seed)
    else:
        generator = UniformSample(vocs)
        generator.rng = np.random.default_rng(problem.seed)
    ensemble = Ensemble(
        libE_specs=LibeSpecs(comms="local", nworkers=WORKERS, gen_on_manager=True, disable_log_files=True),
        sim_specs=SimSpecs(simulator=simulate, vocs=vocs),
        gen_specs=GenSpecs(generator=generator, vocs=vocs, batch_size=WORKERS),
        alloc_specs=AllocSpecs(alloc_f=only_persistent_gens),
        exit_criteria=ExitCriteria(sim_max=problem.budget.evaluations),
    )
    history = ensemble.run()[0]
    return [{name: float(row[name]) for name in vocs.all_names} for row in history[history["sim_ended"]]]


def measure(tool: str, case: str, search: str, seed: int) -> Row:
    # Neither tool's random search knows of rules between parameters, so both sides go without.
    problem = Problem.from_dict(
        read_config(HERE.parent / "configs" / f"{case}.yaml") | {"seed": seed, "require": []}
    )
    (task,) = problem.tasks.values()
    assert task.function is not None
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        run = by_tune if tool == "tune" else by_libensemble
        results = run(problem, load_function(task.function, problem.base), search)
    judged = History(problem)
    for result in results:
        judged.add(problem.space.coerce({name: result[name] for name in problem.space.names}), result)
    reference = np.array([SLOWEST if o.reference is None else o.reference for o in problem.objectives])
    return {"trials": len(results), "hypervolume": front_hypervolume(judged, reference)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", nargs="+", type=int, default=range(5))
    parser.add_argument("--scores", type=Path, default=RESULTS / "adapters.jsonl")
    options = parser.parse_args()
    store = Store(options.scores.absolute(), "tool", "case", "search", "seed")
    runs = [
        {"tool": tool, "case": case, "search": search, "seed": seed}
        for tool, case in reversed(RUNS)  # libEnsemble forks, which is unsafe once Ray has run
        for seed in options.seeds
        for search in ("pesmoc", "random")
    ]
    store.complete(runs, measure)
    rows = []
    for (tool, case), table in pd.DataFrame(store.rows()).groupby(["tool", "case"]):
        shares = (
            table.pivot(index="seed", columns="search", values="hypervolume") / table["hypervolume"].max()
        )
        scores = {search: summary(shares[search]) for search in shares}
        lead = summary(shares["pesmoc"] - shares["random"])
        rows.append({"tool": tool, "problem": case, "trials": table["trials"].max(), **scores, "lead": lead})
    print(markdown("Adapters against their tools' random search", rows))


if __name__ == "__main__":
    main()
