"""Making a report, and reading it without a browser."""

import json
import time
from html.parser import HTMLParser

import numpy as np

from pesmoc_dist.analysis.questions import Analysis
from pesmoc_dist.report.results import write_results
from pesmoc_dist.search.proposal import Proposal
from tests.journal.runs import warnings

MARKUP = "<img src=x onerror=alert(1)>"


class Page(HTMLParser):
    """By section: the words, the table rows and the figures' JSON. And the scripts' data, by id."""

    def __init__(self, html):
        super().__init__()
        self.words, self.rows, self.figures, self.data = {}, {}, {}, {}
        self.section, self.open = "top", (None, {})
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.open = (tag, dict(attributes))
        if tag in ("section", "footer"):
            self.section = self.open[1].get("id", tag)
        elif tag == "tr":
            self.rows.setdefault(self.section, []).append([])
        elif tag in ("td", "th"):
            self.rows[self.section][-1].append("")

    def handle_endtag(self, tag):
        self.open = (None, {})

    def handle_data(self, data):
        tag, attributes = self.open
        if tag == "script" and "id" in attributes:
            self.data[attributes["id"]] = json.loads(data)
        elif attributes.get("type") == "application/json":
            self.figures.setdefault(self.section, []).append(json.loads(data))
        elif tag in ("td", "th"):
            self.rows[self.section][-1][-1] += data
        if tag not in ("script", "style"):
            self.words[self.section] = self.words.get(self.section, "") + data

    def table(self, section):
        header, *rows = self.rows[section]
        return {row[0]: dict(zip(header, row, strict=False)) for row in rows}

    def trace(self, section, name):
        return next(trace for trace in self.figures[section][0]["data"] if trace.get("name") == name)

    @property
    def designs(self):
        return self.data["data"]["designs"]

    def column(self, name):
        (found,) = [column for column in self.data["data"]["columns"] if column["name"] == name]
        return found

    def values(self, name, *kinds):
        pairs = zip(self.column(name)["values"], self.designs, strict=True)
        return [value for value, design in pairs if design["kind"] in kinds]


def report(run, caplog, model=True):
    """Any warning, such as that of a section which could not be made, fails the test."""
    results = write_results(run, Analysis(run.problem) if model else None)
    assert not [w for w in warnings(caplog) if not w.startswith("Fallback") and "stand-in" not in w]
    return results, Page((run.folder / "report.html").read_text())


def simulate(run, function, designs, tasks=None):
    """Run the tasks on designs that fill the space."""
    problem = run.problem
    run.interrupted()
    for index, point in enumerate(problem.space.sample(designs, np.random.default_rng(0))):
        for task in tasks or problem.tasks:
            trial = run.start(Proposal(problem.space.decode(point), task, "initial"))
            outputs = function(problem.inputs(trial.params))
            kept = {name: outputs[name] for name in trial.outputs if name in outputs}
            where = {"host": f"{MARKUP}{index % 2}", "slot": index % 3, "began": time.time()}
            run.finish(trial.id, kept, error=outputs.get("error"), seconds=0.5, **where)
