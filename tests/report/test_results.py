import itertools
import json
import os
import signal

import numpy as np
import pandas as pd
import pytest

from pesmoc_dist.analysis.questions import Analysis
from pesmoc_dist.cli.commands import report as report_command
from pesmoc_dist.journal.run import Run
from pesmoc_dist.report import page
from pesmoc_dist.report.cautions import checked_cautions
from pesmoc_dist.report.results import ReportNotWritten, rebuild, write_measured, write_results
from pesmoc_dist.report.status import status
from tests.journal.runs import CONFIG, NO_REFERENCE, area, begin, evaluate, plate, recorded, solve, warnings
from tests.report.pages import report, simulate


class BrokenAnalysis(Analysis):
    def recommend(self, history):
        raise FloatingPointError("overflow")


def test_the_files_hold_what_is_returned(tmp_path):
    with Run.open(plate(), tmp_path) as run:
        evaluate(run, 9)
        results = write_results(run, None)
    names = ["evaluations.csv", "front.csv", "recommended.csv", "report.html"]
    assert results.files == [tmp_path / name for name in names]
    evaluations, front, recommended = (pd.read_csv(f) for f in results.files[:3])
    assert list(evaluations["mass"]) == [e.values["mass"] for e in run.history]
    assert set(evaluations["_host"]) == {"here"}
    pd.testing.assert_frame_equal(front, results.front, check_exact=True)
    assert recommended.empty and {"x", "gain", "gain_sd", "p_feasible"} <= set(recommended)
    assert results.hypervolume == pytest.approx(area(e.values for e in run.history))


def test_only_a_complete_run_fixes_the_reference_from_half_an_initial_design(tmp_path):
    with Run.open(plate(**NO_REFERENCE), tmp_path) as run:
        evaluate(run, 2, "initial")
        provisional = write_results(run, None, final=False).reference
        assert provisional and run.reference is None
        assert write_results(run, None).reference == run.derived == provisional


def test_a_failing_model_loses_neither_the_tables_nor_the_report(tmp_path, caplog):
    with Run.open(plate(), tmp_path) as run:
        evaluate(run, 4)
        results = write_results(run, BrokenAnalysis(run.problem))
    assert len(pd.read_csv(tmp_path / "evaluations.csv")) == 4 and results.recommended.empty
    assert "The model failed: FloatingPointError" in (tmp_path / "report.html").read_text()
    assert len(warnings(caplog)) == 1


def test_a_failing_section_or_page_is_said_and_loses_nothing_else(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(page, "SECTIONS", [("broken", "Broken", lambda data: 1 / 0), *page.SECTIONS])
    with Run.open(plate(), tmp_path) as run:
        evaluate(run, 4)
        write_results(run, None)
        text = (tmp_path / "report.html").read_text()
        assert "could not be made: ZeroDivisionError" in text and "No evaluation failed." in text
        monkeypatch.setattr(page, "render", lambda *data: 1 / 0)
        results = write_results(run, None)
    assert [path.suffix for path in results.files] == [".csv"] * 3
    assert "ZeroDivisionError" in results.report_error and "out of date" in results.report_error
    assert len(warnings(caplog)) == 2


def test_a_report_that_cannot_be_written_fails_the_command(tmp_path):
    with Run.open(plate(), tmp_path):  # which keeps the command from MLflow
        (tmp_path / "report.html").mkdir()
        with pytest.raises(ReportNotWritten, match="no new report.html"):
            rebuild(plate(), tmp_path)


BUDGETS = [{"evaluations": 30}, {"cost": 50}, {"time": 60}, {"converged": 0.01}, {}]
TASKS = {
    "timed": {"solve": {}},
    "priced": {"solve": {"cost": 2}},
    "decoupled": {"a": {"outputs": ["mass"]}, "b": {"outputs": ["gain", "stress"]}},
    "pipeline": {"mesh": {"outputs": []}, "solve": {"after": "mesh", "outputs": ["mass", "gain", "stress"]}},
    "coarse": {"solve": {"cost": 2}, "quick": {"cost": 1, "approximates": "solve"}},
}


@pytest.mark.parametrize(("budget", "tasks"), list(itertools.product(BUDGETS, TASKS)), ids=str)
def test_every_kind_of_budget_and_task_has_a_report_and_a_status(tmp_path, caplog, budget, tasks):
    problem = plate(budget=budget, tasks=TASKS[tasks])
    with Run.open(problem, tmp_path) as run:
        simulate(run, solve, 4)
        results, made = report(run, caplog, model=False)
    assert f"The front has {len(results.front)} feasible" in made.words["top"]
    assert list(made.table("cost")) == list(problem.tasks)
    assert not {"nan", "None"} & set((made.words["top"] + status(problem, tmp_path)).split())


def test_no_model_keeps_an_earlier_recommendation_and_says_so(tmp_path, caplog):
    with Run.open(plate(), tmp_path) as run:
        evaluate(run, 8)
        assert len(write_results(run, Analysis(run.problem)).recommended)
        before = (tmp_path / "recommended.csv").read_text()
        for search in (None, BrokenAnalysis(run.problem)):
            assert tmp_path / "recommended.csv" not in write_results(run, search).files
            assert (tmp_path / "recommended.csv").read_text() == before
            assert "may be out of date" in warnings(caplog)[-1]


def as_compiled_code_does(stop):
    try:
        stop()
    except BaseException as error:
        raise SystemError("returned a result with an exception set") from error


def as_a_finaliser_does(stop):
    with pytest.raises(SystemExit):
        stop()


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
@pytest.mark.parametrize("mishandle", [as_compiled_code_does, as_a_finaliser_does])
def test_a_signal_during_the_fit_ends_the_command_and_replaces_nothing(
    tmp_path, caplog, monkeypatch, mishandle, number
):
    config, folder = tmp_path / "plate.json", tmp_path / "run"
    config.write_text(json.dumps(CONFIG | {"noise": "none"}))
    recorded(folder, 4, plate(noise="none"))
    (folder / "recommended.csv").write_text("x,y\n0.5,0.5\n")

    def recommend(self, history):
        mishandle(lambda: os.kill(os.getpid(), number))
        return pd.DataFrame()

    monkeypatch.setattr(Analysis, "recommend", recommend)
    with Run.open(plate(noise="none"), folder), pytest.raises(SystemExit) as stopped:
        report_command(config, folder)
    assert stopped.value.code == 128 + number and not warnings(caplog)
    assert (folder / "recommended.csv").read_text() == "x,y\n0.5,0.5\n"


def test_under_noise_all_agree_on_the_rows_in_doubt_also_when_the_run_moves_on(tmp_path, caplog):
    rng, problem = np.random.default_rng(0), plate(constraints={"stress": {"max": 1}}, noise={"stress": 0.2})
    with Run.open(problem, tmp_path) as run:
        simulate(run, lambda params: solve(params) | {"stress": 2 * params["x"] + 0.2 * rng.normal()}, 16)
        run.finish(begin(run, 0.49, 0.0).id, {"mass": 0.49, "gain": 0.49, "stress": 0.97})
        results, made = report(run, caplog)
        written = pd.read_csv(tmp_path / "front.csv").set_index("_trial")["p_feasible"]
        assert written[16] < 0.7 and written.max() > 0.99
        doubtful = sorted(written.index[written < 0.95])
        assert (
            sorted(made.values("trial", "doubtful")) == doubtful
            and "may not be feasible" in made.words["top"]
        )
        assert ", ".join(map(str, doubtful)) in status(problem, tmp_path).partition("In doubt")[2]
        pd.testing.assert_frame_equal(write_measured(run)[1], results.front)
        edited = status(plate(constraints={"stress": {"max": 0.99}}), tmp_path)
        assert "p_feasible" not in edited and "`pesmoc report` works out which" in edited
        run.finish(begin(run, 0.9, 0.9).id, {"mass": 9.1, "gain": 0.1, "stress": 1.9})
        said = status(problem, tmp_path)  # a front that has had estimates gets them anew
        assert "16" in said.partition("In doubt")[2] and "have not been checked on all these results" in said


@pytest.mark.parametrize("noise", ["learn", {"mass": 0.2}], ids=["learnt", "stated"])
def test_it_is_said_when_readings_give_way_on_the_models_word_alone(tmp_path, noise):
    rng, problem = np.random.default_rng(0), plate(noise=noise, method={})
    with Run.open(problem, tmp_path) as run:
        for x, y in rng.random((80, 2)).tolist():
            run.finish(begin(run, x, y).id, {"mass": x + y + 0.2 * rng.normal(), "gain": x, "stress": 0.0})
        said = " ".join(checked_cautions(run, Analysis(problem)))
    assert run.history.estimates and ("find noise in mass, so" in said) == (noise == "learn")
