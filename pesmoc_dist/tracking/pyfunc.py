"""A run's surrogate as MLflow's `pyfunc` model. Logged models name this module, so it must keep its name."""

from __future__ import annotations

import contextlib
import json
import logging
import platform
from collections.abc import Iterator, Mapping
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import yaml
from mlflow.exceptions import MlflowException
from mlflow.models import Model, ModelSignature
from mlflow.pyfunc import add_to_model
from mlflow.types.schema import AnyType, ColSpec, Schema

from pesmoc_dist.history.evaluations import History
from pesmoc_dist.problem import Problem, ProblemError
from pesmoc_dist.problem.errors import about, listed, shown
from pesmoc_dist.problem.space.parameters import Numeric, Parameter
from pesmoc_dist.tracking import model_data

if TYPE_CHECKING:
    from pesmoc_dist.analysis.surrogate import Surrogate

log = logging.getLogger("pesmoc_dist")

DATA, CONDA, VENV = "surrogate.json", "conda.yaml", "python_env.yaml"
# Not pesmoc-dist: MLflow would install whatever package has that name in the index.
PINNED = ("mlflow", "numba", "numpy", "pandas", "scipy")
TYPES = {float: "double", int: "long", bool: "boolean", str: "string"}


def _version() -> str | None:
    with contextlib.suppress(metadata.PackageNotFoundError):  # it may run from a folder, as on a cluster
        return metadata.version("pesmoc-dist")
    return None


def as_json(history: History, seed: int) -> str:
    return json.dumps(model_data.store(history, seed) | {"version": _version()}, allow_nan=False)


def _kind(parameter: Parameter) -> type:
    """The type that all its values have, or else `object`. Only a float has a value for being absent."""
    if isinstance(parameter, Numeric):
        return int if parameter.integer and not parameter.when else float
    kinds = {type(choice) for choice in parameter.choices}
    return kinds.pop() if len(kinds) == 1 and not parameter.when else object


def _signature(problem: Problem) -> ModelSignature:
    """Inputs may be of any type, and are checked by us: MLflow would refuse 2 for 2.0, and 2.0 for 2."""
    parameters = problem.space.parameters
    inputs = [ColSpec(AnyType(), p.name, required=p.when is None and p.was is None) for p in parameters]
    kinds = dict.fromkeys([*problem.space.names, *problem.predicted_columns], float)
    outputs = {**kinds, **{p.name: _kind(p) for p in parameters}}
    columns = [ColSpec(TYPES.get(kind, AnyType()), name) for name, kind in outputs.items()]
    return ModelSignature(Schema(inputs), Schema(columns))


def _environment() -> dict[str, str]:
    """The files that describe it, by name."""
    pins, python = [f"{name}=={metadata.version(name)}" for name in PINNED], platform.python_version()
    conda = {"channels": ["conda-forge"], "dependencies": [f"python={python}", "pip", {"pip": pins}]}
    plain = {"python": python, "build_dependencies": ["pip"], "dependencies": ["-r requirements.txt"]}
    return {"requirements.txt": "\n".join(pins), CONDA: yaml.safe_dump(conda), VENV: yaml.safe_dump(plain)}


def save(problem: Problem, text: str, folder: Path, run_id: str, model_id: str) -> Path:
    """Write the model's files into an empty folder, and return that. `text` is from `as_json`.

    MLflow's `save_model` would first look through every installed package, which takes most of a second.
    """
    for name, content in (_environment() | {DATA: text}).items():
        (folder / name).write_text(content)
    model = Model(run_id=run_id, model_id=model_id, signature=_signature(problem))
    functions = dict.fromkeys(model_data.function_names(problem))
    add_to_model(model, __name__, data=DATA, conda_env=CONDA, python_env=VENV, model_config=functions)
    model.save(folder / "MLmodel")
    return folder


@contextlib.contextmanager
def _in_mlflows_terms() -> Iterator[None]:
    """Its server shows the message only of its own errors."""
    try:
        yield
    except ProblemError as error:
        raise MlflowException.invalid_parameter_value(str(error)) from error.__cause__


class _Loaded:
    def __init__(self, surrogate: Surrogate) -> None:
        self._space, self._surrogate = surrogate.problem.space, surrogate

    def predict(self, model_input: pd.DataFrame, params: object = None) -> pd.DataFrame:
        designs = []
        with _in_mlflows_terms():
            for label, row in zip(model_input.index.tolist(), model_input.to_dict("records"), strict=True):
                with about(f"row {shown(label)}"):
                    designs.append((label, self._space.coerce(row)))
            table = self._surrogate.table(designs, "The model's input")
        return table.astype({p.name: _kind(p) for p in self._space.parameters}).set_axis(model_input.index)


def _load_pyfunc(path: str, model_config: Mapping[str, Any] | None = None) -> _Loaded:
    """What MLflow calls. `model_config` may give the function of each formula that is one."""
    from pesmoc_dist.analysis.surrogate import Surrogate  # slow, and of no use to whoever saves a model

    data = json.loads(Path(path).read_text())
    functions = {name: given for name, given in (model_config or {}).items() if given is not None}
    with _in_mlflows_terms():
        history = model_data.restore(data, functions)
    if data["version"] != _version():
        log.warning(
            "This model was logged by pesmoc-dist %s, and is fitted anew by %s. Its numbers may differ.",
            *(version or "of an unknown version" for version in (data["version"], _version())),
        )
    lacking = [name for name in data["functions"] if name not in functions]
    if (surrogate := Surrogate(history, lacking)).empty:
        log.warning(
            "The model holds no code, so it leaves these columns empty: %s. To get them, load it with "
            "model_config=%s.",
            *(listed(surrogate.empty), dict.fromkeys(lacking, "file.py:name")),
        )
    return _Loaded(surrogate)
