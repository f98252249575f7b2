"""The page in a real browser, worked with the mouse as a reader would."""

import contextlib
import csv
import io
import json

import pandas as pd
import pytest

from pesmoc_dist.analysis.questions import Analysis
from pesmoc_dist.journal.run import Run
from pesmoc_dist.report.live import refresh
from pesmoc_dist.report.results import write_results
from pesmoc_dist.search.proposal import Proposal
from pesmoc_dist.tables.writer import to_csv
from tests.journal.runs import evaluate, plate, solve
from tests.report.browser import Browser
from tests.report.pages import MARKUP, report, simulate

pytestmark = pytest.mark.slow

CLOSING = "</script><u>&amp;"
TRIALS_LISTED = "#designs tbody td:first-child"
ALLOYS = ["steel", "tin", '=WÄRME("W,M")+1']


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with contextlib.closing(Browser(tmp_path_factory.mktemp("profile"))) as browser:
        yield browser


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    parameters = {"x": {"low": 0, "high": 1, "unit": "mm"}, "y": {"low": 0, "high": 1}}
    problem = plate(
        parameters=parameters | {"alloy": {"choices": ALLOYS}},
        formulas={"dip": "exp(9 * x) - 1.001", "spike": "1 + 0.1 * y + exp(9 - 400 * x)"},
        constraints={"stress": {"max": 1.5}, "dip": {"min": -1}, "spike": {"min": 0.9}},
        noise="none",
    )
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


def box_of(end):
    return f"[type=text][aria-label='{end}']"


def hidden(browser):
    """The kinds of design that the plot of the front holds but does not show."""
    browser.box("#scatter")
    return set(
        browser.run("byId('scatter')._fullData.filter((t) => t.visible !== true).map((t) => t.legendgroup)")
    )


def click_legend(browser, plot, name):
    browser.box(plot)
    entry = f"{plot} .legend .traces:nth-child({browser.texts(f'{plot} .legendtext').index(name) + 1})"
    opacity = f"document.querySelector('{entry}').style.opacity"
    before = browser.run(opacity)
    browser.click(entry)
    browser.until(f"{opacity} != {before}")


def test_ranges_filter_every_plot_and_the_table(browser, folder):
    table = pd.read_csv(folder / "evaluations.csv")
    browser.open(folder / "report.html")
    assert browser.texts(TRIALS_LISTED) == best_trials(table)

    left, top, width, height = browser.box("[type=range][aria-label='greatest x']")
    browser.drag((left + width - 7, top + height / 2), (left + 0.6 * width, top + height / 2))
    greatest = float(browser.run(f"document.querySelector({box_of('greatest x')!r}).value"))
    assert 0.55 < greatest < 0.65
    browser.type(box_of("least y"), "0.2")
    browser.click(".choices input")
    kept = table[(table["x"] <= greatest) & (table["y"] >= 0.2) & (table["alloy"] != "steel")]
    assert browser.texts("#count") == [f"{len(kept)} of 32"]
    assert browser.texts(TRIALS_LISTED) == best_trials(kept)
    assert set(best_trials(kept)) - set(best_trials(table)), "the ranges promote a design"
    for plot in ("#scatter", "#effect-plots .plot", "#models .plot"):
        assert marked(browser, plot) == set(kept.dropna(subset="mass")["trial"])
    assert marked(browser, "#failures .plot") == set(kept["trial"])

    browser.click("#lists label:last-child")
    text = browser.download("#download")
    assert [row["trial"] for row in csv.DictReader(io.StringIO(text))] == browser.texts(TRIALS_LISTED)
    with (folder / "evaluations.csv").open() as file:
        written = list(csv.DictReader(file))
    for row in csv.DictReader(io.StringIO(text)):
        for name in ("x", "y", "alloy", "mass", "gain", "stress"):
            assert row[name] == written[int(row["trial"])][name]
    assert ',"\'=WÄRME(""W,M"")+1",' in text and text.count("\n") == len(kept) + 1
    texts = ["-1", "+a", "@a", "\ta", "'=a", "a=", "a;b", "a\nb", "\0", "007", True, None, -1.5, 3]
    cells = browser.run(f"{json.dumps(texts)}.map(csvCell).join()")
    assert cells + "\n" == to_csv(pd.DataFrame([texts], columns=["a"] * len(texts))).partition("\n")[2]

    browser.click("#reset")
    browser.drag(browser.place_in_plot("#scatter", 0.3, 0.1), browser.place_in_plot("#scatter", 0.7, 0.55))
    boxed = table[table["mass"].between(0.3, 0.7) & table["gain"].between(0.1, 0.55)]
    assert marked(browser, "#scatter") == set(boxed["trial"]) != set()
    assert not browser.complaints()


def test_the_boxes_read_numbers_as_people_write_them_and_say_what_is_wrong(browser, folder):
    table = pd.read_csv(folder / "evaluations.csv")
    browser.open(folder / "report.html")
    trial = best_trials(table)[1]
    printed = browser.texts("#designs tbody tr:nth-child(2) .objective")[0]
    assert float(printed) != table["mass"][int(trial)]
    for end in ("least mass", "greatest mass"):
        browser.type(box_of(end), printed.replace(".", ","))
    assert browser.texts("#card h2") != [f"Trial {trial}"]
    browser.click("#designs tbody tr")
    assert browser.texts(f"#card h2, {TRIALS_LISTED}") == [f"Trial {trial}", trial]

    browser.type(box_of("least mass"), "1.2")
    assert "least mass in your ranges is above the greatest" in browser.texts("#table-note")[0]
    browser.click(".remarks button")
    assert browser.texts("#count") == [f"{table['mass'].between(float(printed) - 1e-5, 1.2).sum()} of 32"]
    browser.type(box_of("least x"), "1..2")
    assert browser.texts(".remarks p") == ["“1..2” is not a number, so it sets no bound."]
    browser.click("#reset")
    assert not browser.texts(".remarks p") and not browser.complaints()

    meant = {"13,600": [13.6, 13600], "0,002": [0.002] * 2, "1,234,567": [1234567] * 2, "1.500": [1.5] * 2}
    meant |= {"1.234,5": [1234.5] * 2, "\N{MINUS SIGN}1 234,5e-1 mm": [-123.45] * 2}
    read = "[20, 2e4].map((most) => typedNumber({view: [0, most], unit: 'mm'}, text))"
    assert browser.run(f"{json.dumps(list(meant))}.map((text) => {read})") == list(meant.values())
    units = [["$", "$15"], ["1", "0.1"], ["-", "-5"], [None, "$15"]]
    read = "String(typedNumber({view: [0, 1], unit}, text))"
    assert browser.run(f"{json.dumps(units)}.map(([unit, text]) => {read})") == ["15", "0.1", "-5", "NaN"]
    keeps = "[2.3812, 2.38121, 2.3811].map((high) => within({low: null, high}, 2.38123))"
    assert browser.run(keeps) == [True, False, False]


def test_the_legend_outlasts_the_ranges_and_a_link_brings_all_back(browser, folder):
    def state():
        chosen = browser.texts("#count, #card h2, #card pre, #designs tr, #lost:not([hidden])")
        return chosen, hidden(browser), browser.texts("#scatter .ytitle")

    browser.open(folder / "report.html")
    assert not hidden(browser) and not browser.fragment()
    click_legend(browser, "#scatter", "predicted front")
    browser.type(box_of("least x"), "0.3")
    assert hidden(browser) == {"predicted"}
    browser.click("#lists label:nth-child(2)")
    browser.click("#designs th:nth-child(2) button")
    browser.click("#designs tbody tr")
    browser.click(".choices label:last-child")
    browser.run("byId('y').value = 'stress'; byId('axes').onchange()")  # a menu opens outside the page
    browser.click(".findings a")
    assert browser.run("document.querySelector('section:target') !== null"), "a jump to a section"
    before = state()
    assert "Predicted design" in before[0] and before[2] == ["stress"]
    browser.open(folder / "report.html", fragment=browser.fragment())
    assert state() == before

    wrong = "design=99&max.width=3&max.y=0,1&order=dwn&log=yes&hide.scatter=all"
    browser.run(f"location.hash = '{wrong}&min.y=0.1&min.y=0.2&min.x=0.5'")
    browser.until("!byId('lost').hidden")
    assert browser.texts("#lost b") == [wrong.replace("=", " = ").replace("&", "; ") + "; min.y = 0.1, 0.2"]
    count = (pd.read_csv(folder / "evaluations.csv")["x"] >= 0.5).sum()
    assert browser.texts("#count") == [f"{count} of 32"] and not hidden(browser)
    assert browser.run("document.elementFromPoint(5, 5).id") == "lost", "wherever the page is scrolled to"
    browser.click("#lost button")
    assert not browser.texts("#lost:not([hidden])")

    with (folder / "evaluations.csv").open() as file:  # as if it had been a prediction
        tried = next(row for row in csv.DictReader(file) if row["alloy"] == "tin")
    browser.run(f"""location.hash = 'design=[{tried["x"]},{tried["y"]},"tin"]'""")
    browser.until("!selection.ranges.size")
    assert browser.texts("#card h2") == [f"Trial {tried['trial']}"] and not browser.complaints()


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
    browser.click("#lists label:nth-child(2)")
    browser.click("#designs tbody tr")
    assert browser.texts("#card h2") == ["Predicted design"]
    browser.box("#timeline .plot")
    browser.click("#timeline .point")
    assert browser.texts("#card h2")[0].startswith("Trial") and not browser.complaints()


def test_lines_and_labels_are_whole_in_wide_and_narrow_windows(browser, folder):
    browser.open(folder / "report.html", width=1440)
    for output, kind, ends in (("dip", "linear", (-0.001, 8102)), ("spike", "log", (1.1, 8104))):
        plot = f"[aria-label='{output} against x']"
        browser.box(plot)
        axis = browser.run(f'document.querySelector("{plot}").layout.yaxis')
        low, high = (10**end if kind == "log" else end for end in axis["range"])
        assert axis["type"] == kind and low < ends[0] and high > ends[1]
    assert browser.run("columns.find((column) => column.name == 'dip').log")

    ticks = "[...plot.querySelectorAll('.xtick text')].filter((tick) => tick.style.opacity !== '0')"
    edges = f"{ticks}.map((tick) => tick.getBoundingClientRect())"
    whole = f"{edges}.filter((tick) => tick.width && tick.right < plot.getBoundingClientRect().right + 1)"
    plots = """[...document.querySelectorAll("[aria-label$='against alloy']:has(.xtick)")]"""
    assert set(browser.run(f"{plots}.map((plot) => {whole}.length)")) == {3}
    browser.resize(1200)
    assert (
        len(set(browser.run("[...document.querySelectorAll('.tiles dt')].map((e) => e.offsetHeight)"))) == 1
    )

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
        browser.type(box_of("least x"), "0")
        browser.click("#designs tbody tr:last-child")
        chosen = browser.texts("#card h2")
        evaluate(run, 6)
        refresh(run)
    browser.reload()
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


def test_clicking_and_dragging_with_three_objectives_and_log_axes(browser, tmp_path, caplog):
    def function(params):
        return {"a": 1000 ** params["x"], "b": 1000 ** params["y"], "c": params["x"] + params["y"]}

    objectives = {"a": "minimize", "b": "minimize", "c": "maximize"}
    with Run.open(plate(objectives=objectives, constraints={}), tmp_path) as run:
        simulate(run, function, 32)
        top = {"a": 30.0, "b": 3.0, "c": 1.2}
        under = {"a": 30.6, "b": 3.0, "c": 1.1}  # beaten, and drawn as a small dot about 2 pixels off
        for x, outputs in ((0.4, top), (0.6, under)):
            run.finish(run.start(Proposal({"x": x, "y": 0.5}, "solve", "random")).id, outputs)
        report(run, caplog, model=False)
    browser.open(tmp_path / "report.html")
    browser.click("#designs tbody tr")
    place = browser.place_in_plot("#scatter", under["a"], under["b"])
    browser.point(place)
    browser.until("document.querySelector('#scatter .hovertext')")
    assert browser.texts("#scatter .hovertext")[0].startswith("Trial 32")
    browser.click(place)
    assert browser.texts("#card h2") == ["Trial 32"]
    browser.click("#designs tbody tr")
    heights = browser.run("objectives.map((column) => heightOf(column, column.values[32]))")
    browser.click(browser.place_in_plot("#parallel", 1.4, 0.6 * heights[1] + 0.4 * heights[2]))
    assert browser.texts("#card h2") == ["Trial 32"]
    click_legend(browser, "#scatter", "best, in colour")
    assert hidden(browser) == {"front"}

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
    assert browser.texts("#card h2") == ["Trial 32"], "a drag is no click"
    assert not browser.complaints()
