"""An edited `format` changes what a task simulates."""

import pytest

from pesmoc_dist.journal.sources import checksums
from pesmoc_dist.journal.stored_config import stored_config
from pesmoc_dist.journal.task_changes import task_changes
from pesmoc_dist.problem import Problem


@pytest.fixture
def opened(tmp_path):
    (tmp_path / "a.deck").write_text("{x} {half} {part.area}")
    (tmp_path / "parts.csv").write_text("name,area\nA,7.6\nB,110.25\n")

    def build(x=".3f", z=None, unused=None, half=None, area="8.3f"):
        numbers = {"x": x, "z": z, "unused": unused}
        config = {
            "parameters": {name: {"low": 0, "high": 1, "format": spec} for name, spec in numbers.items()}
            | {"part": {"catalogue": "parts.csv", "format": {"area": area}}},
            "formulas": {"half": {"formula": "x / 2", "format": half}},
            "objectives": {"y": "minimize"},
            "tasks": {"solve": {"command": ["true"], "templates": ["*.deck"], "env": {"Z": "{z}"}}},
        }
        problem = Problem.from_dict(config, base=tmp_path)
        return {"event": "open", "command": "run", "config": stored_config(problem)} | checksums(problem, [])

    return build


def changed(before, now):
    events = [before, {"event": "start", "trial": 0}, {"event": "finish", "trial": 0, "status": "done"}, now]
    return [what for change in task_changes(events, {0: "solve"}) for what in change.what]


def test_the_formats_that_a_task_fills_in_are_compared(opened):
    assert changed(opened(), opened(x=None, z=".1f", half=".2f", area="8.1f")) == [
        f"the format of {name}" for name in ("x", "z", "part.area", "half")
    ]
    assert not changed(opened(), opened(unused=".1f"))


def test_a_journal_without_formats_shows_no_change(opened):
    before = opened()
    del before["formats"]
    assert not changed(before, opened())
