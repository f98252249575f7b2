"""The report of problems with cases, scatter or noise, whose front rests on estimates."""

import contextlib
import csv
import io
import time

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from pesmoc_dist.analysis.questions import Analysis
from pesmoc_dist.cli import verify
from pesmoc_dist.cluster.beyond_budget import Parts
from pesmoc_dist.journal.run import Run
from pesmoc_dist.report.results import write_results
from tests.journal.runs import plate, solve
from tests.report.as_built import HOT, LOAD_SD, X_SD, part, respond, run_trial, simulate_parts
from tests.report.browser import Browser
from tests.report.pages import Page, report

SOUND, TIGHT = {"x": 0.5, "y": 0.27}, {"x": 0.58, "y": 0.27}  # the mean of its parts meets the limit
BROKEN = norm.sf(1.5, 2 * TIGHT["x"] + 0.3, np.hypot(2 * X_SD, LOAD_SD))


def melts(params):
    return {"error": "melted"} if params["y"] == 1 else respond(params)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    problem = part()
    with Run.open(problem, tmp_path_factory.mktemp("run")) as run:
        for design, case in [(TIGHT, 0), (SOUND, 0), (SOUND, 1), (SOUND, 2)]:
            run_trial(run, design | problem.conditions.setting(case))
        simulate_parts(run, 36)
        write_results(run, Analysis(problem))
    return run.folder


@pytest.fixture(scope="module")
def page(folder):
    return Page((folder / "report.html").read_text())


def assert_shows_the_front(page, front):
    rows = [page.column("trial")["values"].index(trial) for trial in front["_trial"]]
    assert len(rows) > 1 and sorted(rows) == [i for i, each in enumerate(page.designs) if "onFront" in each]
    for name in ("mass", "gain", "stress"):
        for key, column in (("values", name), ("sd", f"{name}_sd")):
            assert [page.column(name)[key][row] for row in rows] == pytest.approx(front[column].tolist())
    for key, column in (("chance", "p_feasible"), ("behind", "_trials")):
        assert [page.designs[row][key] for row in rows] == pytest.approx(front[column].tolist())


def test_a_design_has_one_row_with_the_estimates_of_front_csv(page, folder):
    front = pd.read_csv(folder / "front.csv")
    assert_shows_the_front(page, front)
    assert sum(design["kind"] != "predicted" for design in page.designs) == 38
    sound = page.designs[page.column("trial")["values"].index(1)]  # its first trial
    assert [trial["case"] for trial in sound["trials"]] == ["cold", "mild", HOT] and sound["behind"] == 3
    assert "could not be made" not in page.words["top"]


def test_the_curve_of_progress_ends_at_the_fronts_hypervolume(page):
    last = page.figures["progress"][0]["data"][0]["y"][-1]
    assert f"Hypervolume{last:.5g}of" in page.words["top"]


def test_the_findings_name_the_governing_cases_and_the_causes_of_scatter(page):
    assert f"“{HOT}” governs stress, “cold” governs the lower limit on gap" in page.words["top"]
    assert "the main cause of scatter is x for stress and y for gap" in page.words["top"]
    assert page.table("as-built")["stress"]["case"] == HOT


def test_a_limit_is_met_only_if_enough_parts_meet_it(page):
    x = np.array(page.values("x", "front", "feasible", "infeasible", "unsure"))
    share = np.mean(2 * x + 0.3 + norm.ppf(0.95) * np.hypot(2 * X_SD, LOAD_SD) <= 1.5)
    assert share < np.mean(2 * x + 0.3 <= 1.5)
    assert page.table("constraints")["stress"]["met"] == f"{share:.0%}"


def test_the_nominal_front_lies_beyond_the_robust_one(page):
    """Both are straight. The robust one has y at 0.245 in place of 0.1, and its gain in the worst case."""
    for name, offset in (("nominal, predicted", -0.25), ("robust, predicted", -0.465)):
        trace = page.trace("nominal", name)
        assert np.median(np.subtract(trace["y"], trace["x"])) == pytest.approx(offset, abs=0.03)
    assert "only the case “mild”" in page.words["nominal"] and "robustness costs" in page.words["top"]


def test_without_the_model_no_design_passes_for_feasible_and_failures_name_their_case(tmp_path, caplog):
    problem = part()
    with Run.open(problem, tmp_path) as run:
        simulate_parts(run, 6)
        run_trial(run, {"x": 0.5, "y": 1.0} | problem.conditions.setting(2), melts)
        page = report(run, caplog, model=False)[1]
    assert [design["kind"] for design in page.designs] == ["unsure"] * 6 + ["failed"]
    assert [HOT, "3", "1", "33%"] in page.rows["failures"]
    assert "This needs the model" in page.words["as-built"] and "nominal" not in page.words


def test_a_verified_design_has_its_verdict_and_its_parts_are_no_designs(tmp_path, caplog):
    with Run.open(part(), tmp_path) as run:
        run_trial(run, SOUND | run.problem.conditions.setting(0))
    with Run.open(part(), tmp_path, command="verify") as run:
        parts = Parts(run, verify.begin(run, SOUND, {}), 6)
        while proposals := parts.propose(run.history, 1):
            trial = run.start(proposals[0])
            run.finish(trial.id, respond(trial.params), seconds=0.5, slot=0, began=time.time())
        page = report(run, caplog, model=False)[1]
    assert [design["verified"] for design in page.designs] == [["pesmoc verify: undecided, after 6 trials."]]
    assert "plus 6 to verify" in page.words["top"] and len(page.trace("timeline", "solve")["x"]) == 1


def test_a_noisy_problem_shows_estimates_and_keeps_its_readings_on_the_card(tmp_path, caplog):
    rng, noise = np.random.default_rng(0), 0.1
    parameters = {name: {"low": 0, "high": 1} for name in "xyz"}  # with two, the page draws slow contours
    problem = plate(parameters=parameters, noise=dict.fromkeys(["mass", "gain", "stress"], noise))
    with Run.open(problem, tmp_path) as run:
        simulate_parts(run, 40, lambda params: {k: rng.normal(v, noise) for k, v in solve(params).items()})
        results, page = report(run, caplog)
    assert_shows_the_front(page, results.front)
    kinds = {design["kind"] for design in page.designs} - {"predicted"}
    x, y, mass = (np.array(page.values(name, *kinds)) for name in ("x", "y", "mass"))
    assert np.std(mass - x - 0.5 * y) < 0.7 * noise
    read = [float(dict(design["trials"][0]["read"])["mass"]) for design in page.designs[:40]]
    assert read == pytest.approx(results.evaluations["mass"].tolist(), rel=1e-4)
    assert not {"as-built", "nominal"} & set(page.words)


@pytest.mark.slow
def test_the_page_follows_the_chosen_design(folder, tmp_path):
    def governing():
        cells = browser.texts("#governing td")
        return {cells[start]: cells[start + 1 : start + 7] for start in range(0, len(cells), 7)}

    def drawn(plot):
        browser.box(plot)
        return browser.run(f"document.querySelector({plot!r}).data")

    with contextlib.closing(Browser(tmp_path)) as browser:
        browser.open(folder / "report.html", fragment="#design=3")
        cases = {"stress ≤ 1.5": HOT, "gap ≥ 0.2": "cold", "gap ≤ 0.9": HOT, "gain": HOT}
        assert {name: cells[0] for name, cells in governing().items()} == cases
        assert governing()["stress ≤ 1.5"][1:4] == ["1.3", "simulated", "0.2"]
        simulated = next(trace for trace in drawn("#by-case .plot") if trace.get("name") == "simulated")
        assert simulated["x"] == pytest.approx([0.2, 0.35, 0.5])
        assert browser.texts("#by-case .plot:first-child .ytick")[1:] == ["mild", "cold"]
        assert browser.texts("#by-input tbody td:first-child") == ["y", "x", "load"]
        saved = list(csv.DictReader(io.StringIO(browser.download("#download"))))
        front = pd.read_csv(folder / "front.csv").set_index("_trial")
        for column in ("mass", "_trials", "_reliability"):
            assert {int(row["trial"]): float(row[column]) for row in saved} == pytest.approx(
                front[column].to_dict()
            )

        browser.run("choose(trialColumn.values.indexOf(0))")
        assert browser.texts("#card .kind") == ["Too many of its parts break a limit"]
        assert float(governing()["stress ≤ 1.5"][-1].rstrip("%")) == pytest.approx(100 * BROKEN, abs=3)
        bars = drawn("#by-part .plot:nth-child(3)")[0]
        red = np.array(bars["marker"]["color"]) == browser.run("RED")
        assert np.sum(bars["y"], where=red) == pytest.approx(BROKEN, abs=0.03)
        assert browser.run("document.querySelectorAll('img[src=x]').length") == 0
        assert browser.complaints() == []
