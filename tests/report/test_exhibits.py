"""Curves and pictures on a design's card."""

import base64
import contextlib

import pytest

from pesmoc_dist.journal.run import Run
from pesmoc_dist.report.explorer import exhibits
from tests.journal.runs import begin, plate, solve
from tests.report.browser import Browser
from tests.report.pages import MARKUP, report

SVG = b"""<?xml version="1.0"?><svg xmlns="http://www.w3.org/2000/svg" width="90" height="40"
onload="top.ran = 1"><script>top.ran = 1</script><image href="outside.png"/></svg>"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "measured.csv").write_text("x,p\n0,1\n1,3\n")
    problem = plate(
        curves={"target": {"file": str(tmp_path / "measured.csv"), "column": "p", "along": "x"}},
        formulas={
            "misfit": "rms(profile - target)",
            "peak": {"formula": "max(profile)", "hidden": True},
            "half": {"formula": "x / 2", "hidden": True},
            "twice": "2 * x",
        },
        tasks={"solve": {"pictures": ["*.pic"]}},
    )
    with Run.open(problem, tmp_path / "run") as run:
        for y in (0.9, 0.1, 0.8):  # the second beats the others
            trial = begin(run, y=y)
            run.finish(trial.id, solve(trial.params) | {"profile": ([0, 0.5, 1], [1, y, 3])})
            (folder := run.folder / "trials" / str(trial.id)).mkdir(parents=True)
            (folder / f"{MARKUP}.pic").write_bytes(SVG)
        yield run


def test_a_card_has_its_curve_and_its_pictures_and_no_hidden_formula(run, caplog):
    (run.folder / "trials/1/page.pic").write_text("<html><script>alert(1)</script>")
    (run.folder / "trials/1/secret.pic").symlink_to(run.folder / "trials/0" / f"{MARKUP}.pic")
    page = report(run, caplog, model=False)[1]
    design = page.designs[1]
    assert design["curves"] == [
        {"caption": "profile", "points": [[0, 0.5, 1], [1, 0.1, 3]], "targets": ["target"]}
    ]
    assert page.data["data"]["targets"] == {"target": [[0, 1], [1, 3]]}
    assert [base64.b64decode(picture["source"].partition(",")[2]) for picture in design["pictures"]] == [SVG]
    assert "page.pic is not shown: it is no PNG" in design["notes"][0] and "outside" in design["notes"][1]
    names = {column["name"] for column in page.data["data"]["columns"]} | set(dict(design["more"]))
    assert {"twice", "misfit"} <= names and not {"half", "peak", "profile"} & names


def test_when_the_page_is_full_the_front_has_had_its_turn_and_the_others_say_so(run, caplog, monkeypatch):
    monkeypatch.setattr(exhibits, "ALL_PICTURES", 2 * len(SVG))
    monkeypatch.setattr(exhibits, "MOST_CURVES", 1)
    designs = report(run, caplog, model=False)[1].designs
    assert [("pictures" in each, "curves" in each) for each in designs] == [
        (False, False),
        (True, True),
        (False, False),
    ]
    assert all("room" in note for note in designs[0]["notes"]) and len(designs[0]["notes"]) == 2


@pytest.mark.slow
def test_a_picture_is_shown_but_never_runs(run, caplog, tmp_path):
    report(run, caplog, model=False)
    with contextlib.closing(Browser(tmp_path / "profile")) as browser:
        browser.open(run.folder / "report.html")
        assert browser.texts("#card figcaption") == ["— profile • target", f"{MARKUP}.pic"]
        assert (
            browser.run("document.querySelector('#card .target[d]').getAttribute('d').split('M').length") == 3
        )
        browser.click("#card img")
        assert browser.run("document.querySelector('dialog[open] img').naturalWidth") == 90
        assert browser.run("window.ran") is None and not browser.complaints()
