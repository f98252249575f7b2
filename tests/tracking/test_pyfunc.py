"""The model's files, as real MLflow loads them. How they reach a store is in test_tracker.py."""

import json
import pickle
import shutil
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cloudpickle
import mlflow.pyfunc
import numpy as np
import pandas as pd
import pytest
from mlflow.exceptions import MlflowException
from mlflow.pyfunc import scoring_server

from pesmoc_dist.cli.predict import predict_table
from pesmoc_dist.journal.run import Run
from pesmoc_dist.journal.stored_config import without_code
from pesmoc_dist.journal.view import read_run
from pesmoc_dist.model.encoded import Encoder
from pesmoc_dist.model.ensemble import Ensemble
from pesmoc_dist.problem import Problem
from pesmoc_dist.search.proposal import Proposal
from pesmoc_dist.tables.writer import to_csv
from pesmoc_dist.tracking import model_data, pyfunc
from tests.journal.runs import CONFIG, solve, warnings

pytestmark = pytest.mark.slow

XY = CONFIG["parameters"]
PARTS = "part,area,kind\n6204,1,a\n6205,2.5,b\nwide,4,\n"
PRICE = "def price(p):\n    return 3 * p['x'] + p['y'] ** 2\n"
MIXED = {
    "parameters": XY
    | {
        "ribs (n)": {"low": 0, "high": 3, "type": "int"},
        "é, `b`": {"choices": ["none", 2, 0.5, True]},
        "hollow": {"choices": [True, False]},
        "wall": {"low": 1, "high": 5, "type": "int", "when": "hollow"},
        "gauge": {"choices": [4, 8]},
        "alloy": {"choices": ["=steel", "007"]},
        "part": {"catalogue": "{home}/parts.csv"},
    },
    "formulas": {"weight": "mass * part.area"},
    "objectives": {"weight": "minimize", "gain": "maximize", "ribs (n)": "minimize"},
    "tasks": {
        "solve": {"outputs": ["mass", "gain", "stress"], "command": ["{home}/solver"], "env": {"A": "hush"}}
    },
    "tracking": {"uri": "http://me:hush@127.0.0.1:1"},
}
ROBUST = {
    "parameters": XY | {"y": {"low": 0, "high": 1, "scatter": 0.02}},
    "cases": "{home}/cases.csv",
    "uncertain": {"load": {"mean": 1, "sd": 0.1}},
    "tasks": {"solve": {"seed": "draw"}},
}
KINDS = {
    "cases and scatter": ROBUST,
    "coarse": {"tasks": {"solve": {"cost": 2}, "quick": {"cost": 1, "approximates": "solve"}}},
    "related": {"related": ["{home}/old.csv"]},
    "curves": {
        "curves": {"target": {"file": "{home}/target.csv", "column": "p", "along": "t"}},
        "formulas": {"misfit": "rms(profile - target)"},
        "objectives": {"misfit": "minimize", "gain": "maximize"},
    },
    "a function that only rules designs out": {
        "formulas": {"price": {"function": "{home}/costs.py:price"}, "ratio": "stress / (1 + mass)"},
        "require": ["price < 3"],
        "constraints": {"ratio": {"max": 0.8}, "stress": {"max": 1.5}},
    },
}
PRICED = {
    "formulas": {"price": {"function": "{home}/costs.py:price"}, "worth": "gain / (1 + price)"},
    "objectives": {"mass": "minimize", "worth": "maximize"},
    "constraints": {"stress": {"max": 1.5}, "price": {"max": 3}},
    "tasks": {"solve": {"outputs": ["mass", "gain", "stress"]}},
}


class Project:
    """A config with its files and its run, all of which are gone before the model is loaded."""

    def __init__(self, folder, changes):
        self.home, self.model = folder / "project", folder / "model"
        self.home.mkdir()
        self.model.mkdir()
        old = [{"x": x, "y": y} for x, y in np.random.default_rng(1).random((12, 2))]
        pd.DataFrame([each | solve(each) for each in old]).to_csv(self.home / "old.csv", index=False)
        files = {"parts.csv": PARTS, "cases.csv": "case,heat\ncold,0\nhot,1\n", "costs.py": PRICE}
        for name, text in (files | {"target.csv": "t,p\n0,0.1\n1,0.7\n"}).items():
            (self.home / name).write_text(text)
        self.edit(changes)

    def edit(self, changes):
        config = json.dumps(CONFIG | changes).replace("{home}", str(self.home))
        self.problem = Problem.from_dict(json.loads(config), base=self.home)

    def designs(self, count, seed):
        space = self.problem.space
        return [space.decode(point) for point in space.sample(count, np.random.default_rng(seed))]

    def run(self, count=8, seed=0, **options):
        with Run.open(self.problem, self.home / "run", **options) as run:
            for number, design in enumerate(self.designs(count, seed)):
                params = self.problem.trial_space.trial(design, number % 2 * self.problem.robust)
                for task in self.problem.tasks:
                    trial = run.start(Proposal(params, task, "initial"))
                    run.finish(
                        trial.id, self.results(trial), error=f"{self.home}: hush" * (number == 3) or None
                    )
        return self

    def results(self, trial):
        params = trial.params
        rough = zlib.crc32(repr((trial.task, params)).encode()) / 2**32
        values = {name: v + 0.05 * rough + params.get("heat", 0) for name, v in solve(params).items()}
        values |= {"gain_sd": 0.1, "log": f"{self.home}/log", "profile": [[0, 1], [params["x"], params["y"]]]}
        return values | ({"stress": 1e30} if trial.id == 5 else {})

    def leave(self):
        """Designs, of which one was simulated, and what `pesmoc predict` prints for them."""
        designs = pd.DataFrame(self.designs(5, 9) + self.designs(8, 0)[:1], dtype=object)
        (self.home / "designs.csv").write_text(to_csv(designs))
        printed = predict_table(self.problem, self.home / "run", self.home / "designs.csv")
        sent = pickle.loads(cloudpickle.dumps(without_code(self.problem)))  # as the uploader gets it
        text = pyfunc.as_json(read_run(sent, self.home / "run").history, sent.seed)
        pyfunc.save(sent, text, self.model, "a run", "m-1")
        shutil.rmtree(self.home)
        stored = "".join(path.read_text() for path in self.model.rglob("*") if path.is_file())
        assert not any(word in stored for word in (str(self.home.parent), "hush", "solver", "costs"))
        return designs, printed

    def load(self, **options):
        return mlflow.pyfunc.load_model(str(self.model), **options)


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("mixed"), MIXED).run()
    return project, *project.leave(), project.load()


@pytest.mark.parametrize("kind", KINDS)
def test_it_predicts_what_the_command_prints(tmp_path, caplog, kind):
    project = Project(tmp_path, KINDS[kind]).run()
    designs, printed = project.leave()
    caplog.clear()
    model = project.load()
    assert to_csv(model.predict(designs)) == printed
    (warning,) = warnings(caplog)
    assert "(trial 5) looks like a stand-in" in warning
    assert ",".join(model.metadata.get_output_schema().input_names()) == printed.splitlines()[0]
    assert ("_reliability" in printed) == (kind == "cases and scatter")
    stored = json.loads((project.model / pyfunc.DATA).read_text())
    assert [len(study) for study in stored["related"]] == [12] * (kind == "related")


def test_results_that_were_set_aside_and_an_edited_config(tmp_path):
    project = Project(tmp_path, {}).run(seed=1).run(seed=2, set_aside=["solve"])
    project.edit({"parameters": XY | {"x": {"low": 0.3, "high": 2}, "z": {"low": 0, "high": 1, "was": 0.25}}})
    designs, printed = project.run(4).leave()
    model = project.load()
    assert to_csv(model.predict(designs)) == printed
    assert len(json.loads((project.model / pyfunc.DATA).read_text())["results"]) == 12
    assert model.predict(designs[["x", "y"]]).equals(model.predict(designs.assign(z=0.25)))


def test_any_kind_of_parameter_in_any_form_that_a_table_gives_it(mixed):
    _, designs, printed, model = mixed
    predicted = model.predict(designs)
    assert designs["wall"].isna().any() and designs["wall"].notna().any()
    # A whole number that may be absent comes back as a float, as pandas would have it.
    assert to_csv(predicted.assign(wall=designs["wall"])) == printed
    assert predicted["wall"].equals(designs["wall"].astype(float))
    floats = designs.astype({"ribs (n)": float, "wall": float, "gauge": float, "alloy": "category"})
    for form in (designs.infer_objects(), floats, designs.astype(str), designs.to_dict("records")):
        assert model.predict(form).equals(predicted)
    solid = designs.iloc[0].drop("wall").to_dict() | {"hollow": False, "part": 6204, "y": 0.5}
    assert model.predict(solid | {"x": 1}).equals(model.predict(solid | {"x": 1.0, "part": "6204"}))
    assert list(model.predict(designs.set_axis(list("aabbcc"))).index) == list("aabbcc")
    assert list(model.predict(designs[:0])) == list(predicted)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": "wide"}, "row 'b': x: 'wide' is not a number"),
        ({"ribs (n)": 1.5}, r"row 'b': ribs \(n\): 1.5 is not a whole number"),
        ({"part": "wid"}, "row 'b': part: 'wid' is no row of parts.csv. Did you mean 'wide'"),
        ({"hollow": True, "wall": None}, "row 'b': parameter 'wall' is missing"),
    ],
)
def test_a_bad_row_is_named(mixed, change, message):
    _, designs, _, model = mixed
    good = designs.iloc[0].to_dict()
    with pytest.raises(MlflowException, match=message):
        model.predict(pd.DataFrame([good, good | change], index=["a", "b"]))


def test_a_design_outside_the_space_is_warned_of(mixed, caplog):
    _, designs, _, model = mixed
    assert model.predict(designs[:2].assign(x=[0, 7]))["gain"].notna().all()
    (warning,) = warnings(caplog)
    assert "row 1: x = 7.0 is not within" in warning and "1 of 2 rows" in warning


def test_mlflows_server_answers_threads_from_one_fit(mixed, monkeypatch):
    project, designs, _, model = mixed
    expected, fits, update = model.predict(designs)["gain"].tolist(), [], Ensemble.update
    monkeypatch.setattr(Ensemble, "update", lambda *given, **named: fits.append(update(*given, **named)))
    served = project.load()
    forms = {"dataframe_records": designs.to_dict("records"), "dataframe_split": designs.to_dict("split")}
    requests = [(json.dumps({key: form}), "application/json") for key, form in forms.items()] * 4

    def ask(request):
        answer = scoring_server.invocations(*request, served, served.metadata.get_input_schema())
        return [row["gain"] for row in json.loads(answer.response)["predictions"]]

    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(ask, requests)) == [expected] * 8 and len(fits) == 1


@pytest.mark.parametrize("robust", [{}, {"parameters": ROBUST["parameters"]}], ids=["nominal", "scatter"])
def test_what_needs_a_function_is_empty_until_that_function_is_given(tmp_path, caplog, robust):
    project = Project(tmp_path, PRICED | robust).run()
    designs, printed = project.leave()
    Path("mine.py").write_text(PRICE)
    whole = project.load(model_config={"price": "mine.py:price"}).predict(designs)
    assert to_csv(whole) == printed and "holds no code" not in caplog.text
    caplog.clear()
    partial = project.load().predict(designs)
    empty = ["worth", "worth_sd", "price", "price_sd", "p_feasible", *["_reliability"] * bool(robust)]
    assert partial[empty].isna().all(axis=None)
    assert partial.drop(columns=empty).equals(whole.drop(columns=empty))
    warning, _ = warnings(caplog)  # the other is of the stand-in
    assert ", ".join(empty) in warning and "model_config={'price'" in warning
    with pytest.raises(MlflowException, match="formulas.price: .* Give the function that the run had"):
        project.load(model_config={"price": lambda params: 3 * params["x"]})


def test_a_functions_values_are_known_for_a_studys_designs_too(tmp_path):
    """They decide which of a large study's rows are fitted first."""
    project = Project(tmp_path, PRICED | KINDS["related"]).run()
    history = read_run(project.problem, project.home / "run").history
    restored = model_data.restore(json.loads(pyfunc.as_json(history, 0)), {})
    (was,), (now,) = (Encoder(each.problem).related(each).values() for each in (history, restored))
    assert np.array_equal(was.values, now.values)


def test_another_release_is_warned_of_and_a_later_format_is_refused(mixed, tmp_path, caplog):
    copy = Path(shutil.copytree(mixed[0].model, tmp_path / "copy"))
    file = copy / pyfunc.DATA
    data = json.loads(file.read_text())
    assert "pesmoc" not in (copy / "requirements.txt").read_text()
    file.write_text(json.dumps(data | {"version": "0.0.1"}))
    mlflow.pyfunc.load_model(str(copy))
    assert "logged by pesmoc-dist 0.0.1" in warnings(caplog)[0]
    file.write_text(json.dumps({"format": data["format"] + 1}))
    with pytest.raises(MlflowException, match="later release"):
        mlflow.pyfunc.load_model(str(copy))


def test_a_model_of_the_first_format_still_loads():
    """The file stays as it was logged. Its numbers are free to change with the method, within reason."""
    model = pyfunc._load_pyfunc(str(Path(__file__).with_name("surrogate_format_1.json")))
    predicted = model.predict(pd.DataFrame({"x": [0.5], "y": [0.5], "part": ["wide"]}))
    assert predicted["stress"].item() == pytest.approx(2, abs=0.5)  # 2 * x, and 1 more in the hot case
    assert {"misfit", "_reliability"} <= set(predicted) and predicted.notna().all(axis=None)
