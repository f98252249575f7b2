"""The page in a real browser, worked with the mouse as a reader would."""

import contextlib
import json

import pandas as pd
import pytest

from pesmoc_dist.analysis.questions import Analysis
from pesmoc_dist.journal.run import Run
from pesmoc_dist.report.live import refresh
from pesmoc_dist.report.results import write_results
from tests.journal.runs import evaluate, plate, solve
from tests.report.browser import Browser
from tests.report.pages import MARKUP, report, simulate

pytestmark = pytest.mark.slow

CLOSING = "</script><u>&amp;"
TRIALS_LISTED = "#designs tbody td:first-child"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with contextlib.closing(Browser(tmp_path_factory.mktemp("profile"))) as browser:
        yield browser


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    parameters = {"x": {"low": 0, "high": 1, "unit": "mm"}, "y": {"low": 0, "high": 1}}
    problem = plate(parameters=parameters | {"alloy": {"choices": ["steel", "brass"]}}, noise="none")
    with Run.open(problem, tmp_path_factory.mktemp("run")) as run:
        simulate(run, lambda params: {"error": "no mesh"} if params["y"] > 0.85 else solve(params), 32)
        for evaluation in run.history:
            (run.folder / "trials" / str(evaluation.id)).mkdir(parents=True)
        write_results(run, Analysis(problem))
    return run.folder


def best_trials(table):
    """By brute force, lightest first."""
    rows = list(table[table["stress"] <= 1.5].sort_values("mass").itertuples())
    return [str(a.trial) for a in rows if not any(b.mass < a.mass and b.gain > a.gain for b in rows)]


def marked(browser, plot):
    """The trials that a plot shows as within the ranges."""
    traces = f"document.querySelector({json.dumps(plot)}).data.filter((t) => t.name && t.name != 'chosen')"
    rows = "(t.customdata ?? []).filter((_, i) => !t.selectedpoints || t.selectedpoints.includes(i))"
    browser.box(plot)
    return set(browser.run(f"{traces}.flatMap((t) => {rows}).map((row) => trialColumn.values[row])")) - {None}


def test_ranges_filter_every_plot_and_the_table(browser, folder):
    table = pd.read_csv(folder / "evaluations.csv")
    browser.open(folder / "report.html")
    assert browser.texts(TRIALS_LISTED) == best_trials(table)

    left, top, width, height = browser.box("[type=range][aria-label='greatest x']")
    browser.drag((left + width - 7, top + height / 2), (left + 0.6 * width, top + height / 2))
    greatest = float(
        browser.run("""document.querySelector("[type=number][aria-label='greatest x']").value""")
    )
    assert 0.55 < greatest < 0.65
    browser.type("[type=number][aria-label='least y']", "0.2")
    browser.click(".choices input")
    kept = table[(table["x"] <= greatest) & (table["y"] >= 0.2) & (table["alloy"] == "brass")]
    assert browser.texts("#count") == [f"{len(kept)} of 32"]
    assert browser.texts(TRIALS_LISTED) == best_trials(kept)
    assert set(best_trials(kept)) - set(best_trials(table)), "the ranges promote a design"
    for plot in ("#scatter", "#effect-plots .plot", "#models .plot"):
        assert marked(browser, plot) == set(kept.dropna(subset="mass")["trial"])
    assert marked(browser, "#failures .plot") == set(kept["trial"])

    browser.click("#reset")
    browser.drag(browser.place_in_plot("#scatter", 0.3, 0.1), browser.place_in_plot("#scatter", 0.7, 0.55))
    boxed = table[table["mass"].between(0.3, 0.7) & table["gain"].between(0.1, 0.55)]
    assert marked(browser, "#scatter") == set(boxed["trial"]) != set()
    assert not browser.complaints()


def test_a_click_shows_a_design_whole_and_moves_the_bands(browser, folder):
    table = pd.read_csv(folder / "evaluations.csv")
    browser.open(folder / "report.html")
    wanted = next(row for row in table.itertuples() if str(row.trial) in best_trials(table)[-1:])
    assert browser.texts("#card h2") != [f"Trial {wanted.trial}"]
    browser.click(browser.place_in_plot("#scatter", wanted.mass, wanted.gain))
    (card,) = browser.texts("#card")
    assert card.startswith(f"Trial {wanted.trial}") and "On the front" in card
    assert f"{wanted.x:.5g} mm" in card and f"{wanted.stress:.5g}≤ 1.5: " in card and "to spare" in card
    exact = {name: pytest.approx(getattr(wanted, name), rel=1e-14) for name in "xy"}
    assert json.loads(browser.texts("#card pre")[0]) == exact | {"alloy": wanted.alloy}
    assert (
        browser.run("document.querySelector('#card a').href") == f"{folder.as_uri()}/trials/{wanted.trial}/"
    )

    browser.box("#effect-plots .plot")
    band = browser.run("document.querySelector('#effect-plots .plot').data.find((t) => t.name == 'model')")
    assert band["y"] == pytest.approx([x + 0.5 * wanted.y for x in band["x"]], abs=0.02)
    assert browser.texts("#through") == [f"The bands pass through trial {wanted.trial}."]

    browser.click("#designs tbody tr")
    assert browser.texts("#card h2") == [f"Trial {best_trials(table)[0]}"]
    failed = next(table[table["status"] == "failed"].itertuples())
    browser.box("#failures .plot")
    mark = browser.run("(({x, y}) => [x[0], y[0]])(document.querySelector('#failures .plot').data[1])")
    browser.click(browser.place_in_plot("#failures .plot", *mark))
    assert browser.texts("#card h2, #card .error") == [f"Trial {failed.trial}", "no mesh"]
    assert not browser.complaints()


def test_a_narrow_window_needs_no_sideways_scrolling(browser, folder):
    browser.open(folder / "report.html", width=390)
    browser.box("#scatter")
    assert browser.run("document.documentElement.scrollWidth") == 390 and not browser.complaints()


def test_a_running_jobs_page_keeps_the_readers_choices_when_it_reloads(browser, tmp_path):
    with Run.open(plate(), tmp_path) as run:
        refresh(run)
        browser.open(tmp_path / "report.html")
        assert "running" in browser.texts(".kicker")[0] and not browser.complaints()
        evaluate(run, 6)
        refresh(run)
        browser.open(tmp_path / "report.html")
        browser.type("[type=number][aria-label='least x']", "0")
        browser.click("#designs tbody tr:last-child")
        chosen = browser.texts("#card h2")
        evaluate(run, 6)
        refresh(run)
    browser.events.clear()
    browser.run("reloadKeepingSelection()")
    browser.loaded()
    assert browser.texts("#count") == ["12 of 12"] and browser.texts("#card h2") == chosen


@pytest.mark.parametrize("objectives", [1, 3])
def test_every_figure_is_drawn_offline_and_markup_stays_text(browser, tmp_path, caplog, objectives):
    names = [CLOSING, *(f"<u>f{index}</u>" for index in range(1, objectives))]
    problem = plate(
        name=MARKUP,
        parameters={MARKUP: {"low": 0, "high": 1, "unit": "<u>m"}, "kind": {"choices": ["<u>a</u>", "%{x}"]}},
        objectives=dict.fromkeys(names, "minimize"),
        constraints={CLOSING: {"max": 0.5}},
        tasks={"<u>task</u>": {"cost": 1}},
    )

    def function(params):
        values = {name: (params[MARKUP] - i / objectives) ** 2 for i, name in enumerate(names)}
        return {"error": MARKUP + CLOSING} if params[MARKUP] > 0.85 else values

    with Run.open(problem, tmp_path) as run:
        simulate(run, function, 14)
        run.retry(0, MARKUP)
        report(run, caplog)
    browser.open(tmp_path / "report.html")
    browser.run("dispatchEvent(new Event('beforeprint'))")
    assert (
        len(browser.texts(".plot:has(.point)"))
        == len(browser.texts(".plot"))
        == 5 + 3 * objectives + (objectives > 2)
    )
    assert not browser.texts("img, u, link, iframe, tspan[style*=underline]") and not browser.complaints()
    assert browser.texts("h1") == [MARKUP] and MARKUP + CLOSING in browser.texts("#failures td")
    assert MARKUP in browser.texts("#card dt") and f"{MARKUP} (<u>m)" in browser.texts("#effects .xtitle")
    assert CLOSING in browser.texts("#scatter")[0] and "<u>task</u>" in browser.texts("#timeline .legendtext")


def test_dragging_along_one_of_many_axes_and_across_log_axes(browser, tmp_path, caplog):
    def function(params):
        return {"a": 1000 ** params["x"], "b": 1000 ** params["y"], "c": params["x"] + params["y"]}

    objectives = {"a": "minimize", "b": "minimize", "c": "maximize"}
    with Run.open(plate(objectives=objectives, constraints={}), tmp_path) as run:
        simulate(run, function, 32)
        report(run, caplog, model=False)
    browser.open(tmp_path / "report.html")
    ranges = "Object.fromEntries([...selection.ranges].map(([column, r]) => [column.name, [r.low, r.high]]))"
    browser.drag(browser.place_in_plot("#parallel", 2, 0.25), browser.place_in_plot("#parallel", 2, 0.75))
    low, high = browser.run("objectives[2].view")
    expected = [low + share * (high - low) for share in (0.25, 0.75)]
    assert browser.run(ranges) == {"c": pytest.approx(expected, abs=0.03)}
    browser.click("#reset")
    browser.drag(browser.place_in_plot("#scatter", 10, 3), browser.place_in_plot("#scatter", 300, 50))
    assert browser.run("document.querySelector('#scatter').layout.xaxis.type") == "log"
    assert browser.run(ranges) == {
        "a": pytest.approx([10, 300], rel=0.05),
        "b": pytest.approx([3, 50], rel=0.05),
    }
    assert not browser.complaints()
