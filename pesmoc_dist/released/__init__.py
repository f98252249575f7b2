"""Whatever only keeps an earlier release's programs and pickles working. No new code needs any of it.

`pesmoc_dist` installs the finder below, so that a module which has moved or gone can still be imported.
"""

from __future__ import annotations

from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# By their former modules, the names that programs import and pickles hold, and where they are now.
MOVED = {
    "cluster.cpus": {"usable_cpus": "pesmoc_dist.evaluate.cpus"},
    "cluster.pool": {"map_on_ray": "benchmarks.pool"},  # jobs/paper.py puts that folder on the path
    "cluster.study": {"members": "pesmoc_dist.cluster.studies", "tracked_study": "pesmoc_dist.cli.job"},
    "record": {},
    "record.tracking": {"ParentRun": "pesmoc_dist.tracking.tracker"},
    "search.optimizer": {"Optimizer": "pesmoc_dist.optimizer"},
}

# Gone, but pickles of the second release name their classes. Each name in them is a `Relic`.
GONE = """
    acquisition.fitting acquisition.formula_ehvi acquisition.inputs acquisition.outputs acquisition.success
    acquisition.maximise acquisition.maximise.pareto acquisition.maximise.shortlist
    model.chain model.fidelity model.linking model.posterior
    problem.catalogue_parameter problem.equalities problem.formulas problem.function_formula
    problem.parameters problem.require problem.sampling problem.table
    search.decide search.decide.stopping search.encoded search.ensemble search.estimates search.samples
    search.strategies
"""

TUPLES = ("Front", "JointLocated", "Level", "Linearised", "Link", "Located", "Volumes")  # among those


class Relic:
    """Holds what a pickle stored of an object whose class is gone, for `pickles.py` to read."""

    arguments: tuple[Any, ...] = ()

    def __new__(cls, *arguments: Any) -> Relic:
        relic = super().__new__(cls)
        relic.arguments = arguments
        return relic


def _look_up(module: str, name: str) -> Any:
    if home := MOVED.get(module, {}).get(name):
        return getattr(import_module(home), name)
    if module in MOVED or name.startswith("__"):
        raise AttributeError(f"module 'pesmoc_dist.{module}' has no attribute {name!r}")
    return type(name, (Relic, tuple) if name in TUPLES else (Relic,), {})


class FormerModules:
    """The last of `sys.meta_path`, which is asked only for what no file holds."""

    def find_spec(self, name: str, *ignored: Any) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        known = package == "pesmoc_dist" and (module in MOVED or module in GONE.split())
        return ModuleSpec(name, self, is_package=True) if known else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_look_up, module.__name__.partition(".")[2])
