import json

import pytest

from pesmoc_dist import Problem
from pesmoc_dist.analysis.explain import effort, explanation
from pesmoc_dist.journal.run import Run
from tests.cli.test_deciding import CONFIG, make_run, pesmoc
from tests.search.driving import bowls


def test_it_answers_while_the_run_is_locked_and_writes_nothing(workplace, monkeypatch):
    monkeypatch.setattr(explanation, "FULL", (0.1, 60.0))
    monkeypatch.setattr(effort, "SEARCH", 1.0)
    make_run(workplace, CONFIG, lambda params, task: bowls(params))
    folder = workplace / "runs" / "p"
    with Run.open(Problem.from_file(workplace / "p.yaml"), folder, command="ask"):
        files = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
        facts, text = json.loads(pesmoc("explain", "--json")), pesmoc("explain")
        assert files == {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    for region in ("space", "front"):
        assert {output: list(own) for output, own in facts[region].items()} == dict.fromkeys(
            "fgc", ["x", "y"]
        )
        assert facts[region]["c"]["y"]["total"] == pytest.approx(1, abs=0.03)
    assert "x  moves along the front" in text and "It is held back by the limit on c." in text
