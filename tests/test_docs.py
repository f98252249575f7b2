"""The examples of the README and the user pages work, and the README's links lead somewhere.

The other pages' links are checked by `mkdocs build --strict`.

A code block whose first line is a comment such as `# beam.py` is that file.
"""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import typer.main
import yaml
from markdown_it import MarkdownIt

from pesmoc_dist import Optimizer, Problem
from pesmoc_dist.cli import app
from pesmoc_dist.cli.ask import ask_for_trials
from pesmoc_dist.cli.check import check_problem
from pesmoc_dist.cli.tell import tell_results
from pesmoc_dist.problem.functions import load_function

ROOT = Path(__file__).parents[1]
PAGES = ["README.md", *sorted(str(path.relative_to(ROOT)) for path in (ROOT / "docs").rglob("*.md"))]


pytestmark = pytest.mark.usefixtures("workplace")


def tokens(page):
    for token in MarkdownIt().enable("table").parse((ROOT / page).read_text()):
        yield token
        yield from token.children or []


def blocks(page, *languages):
    return [t.content for t in tokens(page) if t.type == "fence" and (t.info in languages or not languages)]


def write_files(page):
    for block in blocks(page):
        if named := re.match(r"# ([\w-]+\.\w+)\n", block):
            Path(named[1]).write_text(block)


def anchors(page):
    found = list(tokens(page))
    titles = [found[i + 1].content for i, token in enumerate(found) if token.type == "heading_open"]
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def links(page):
    found = [t.attrs.get("href") or t.attrs["src"] for t in tokens(page) if t.type in ("link_open", "image")]
    return [link for link in found if "://" not in link]


def test_every_link_of_the_readme_resolves():
    def resolves(link):
        path, _, anchor = link.partition("#")
        target = ROOT / (path or "README.md")
        return target.exists() and (not anchor or anchor in anchors(target))

    assert {"docs/index.md", "docs/tutorial.md"} <= set(links("README.md"))
    assert [link for link in links("README.md") if not resolves(link)] == []


def test_the_index_leads_to_every_page():
    """A git host shows no navigation."""
    assert set(PAGES) - {f"docs/{link}" for link in links("docs/index.md")} == {"README.md", "docs/index.md"}


def test_every_command_shown_has_those_options_and_files():
    commands = typer.main.get_command(app).commands
    code = [t.content for page in PAGES for t in tokens(page) if t.type in ("fence", "code_inline")]
    lines = [line for text in code for line in text.splitlines() if re.match(r"pesmoc \w", line)]
    assert len(lines) > 20
    for line in lines:
        _, command, *words = shlex.split(line.rstrip("\\"), comments=True)
        options = {option for parameter in commands[command].params for option in parameter.opts}
        assert {word.partition("=")[0] for word in words if word.startswith("-")} <= options, line
        assert all((ROOT / word).exists() for word in words if word.startswith("configs/")), line


@pytest.mark.parametrize(
    ("page", "config"),
    [
        ("README.md", "panel.yaml"),
        ("docs/how-to/simulators.md", "beam.yaml"),
        ("docs/how-to/simulators.md", "plate.yaml"),
        ("docs/how-to/outputs.md", "bar.yaml"),
        ("docs/how-to/decoupled.md", "duct.yaml"),
        ("docs/how-to/convergence.md", "pipe.yaml"),
        ("docs/how-to/curves.md", "cooling.yaml"),
        ("docs/how-to/cases.md", "strut.yaml"),
        ("docs/how-to/scatter.md", "lever.yaml"),
        ("docs/how-to/random.md", "counter.yaml"),
    ],
)
def test_each_task_of_an_example_runs(page, config, capsys):
    write_files(page)
    problem = Problem.from_file(config)
    problem.check_runnable()
    assert check_problem(problem, Path("out"))
    printed = capsys.readouterr().out
    assert all(re.search(rf"ok in .*\b{output.name} = [\d.]+", printed) for output in problem.measured)


def test_the_readmes_command_gets_its_files_and_is_understood(capsys):
    config, tasks = map(yaml.safe_load, blocks("README.md", "yaml"))
    Path("case.in").write_text("mass = {thickness}\nstiffness = {ribs}\nstress = 3.2\n")
    Path("solver").write_text('#!/bin/sh\ncat "$1"\n')
    Path("solver").chmod(0o755)
    start = {"start": [{"thickness": 2.5, "ribs": 4, "material": "steel"}]}
    assert check_problem(Problem.from_dict(config | tasks | start), Path("out"))
    assert "mass = 2.5, stiffness = 4, stress = 3.2" in capsys.readouterr().out


def test_the_config_reference_is_valid():
    full, rules, cases, scatter = blocks("docs/reference/config.md", "yaml")
    Path("full.yaml").write_text(full)
    assert list(Problem.from_file("full.yaml").tasks) == ["dc", "ac"]

    parameters = dict.fromkeys(["height", "width", "bias", "wall thickness"], {"low": 0.1, "high": 9})
    config = {"parameters": parameters | {"device": {"choices": ["lvt", "hvt"]}}}
    space = Problem.from_dict(config | {"objectives": {"mass": "minimize"}} | yaml.safe_load(rules)).space
    design = {"height": 6, "width": 2, "bias": 0.3, "wall thickness": 0.5, "device": "lvt"}
    assert space.contains(design) and not space.contains(design | {"device": "hvt"})

    robust = {"objectives": {"mass": "minimize"}} | yaml.safe_load(cases + scatter)
    conditions = Problem.from_dict(robust).conditions
    assert len(conditions.cases) == 6 and list(conditions.deviating) == ["width", "load", "modulus"]


def test_the_data_pages_tables_are_taken_and_given():
    earlier, with_sds, in_cases, batch = blocks("docs/how-to/data.md", "csv")
    parameters = {"width": {"low": 1, "high": 100}, "device": {"choices": ["lvt", "svt", "hvt"]}}
    problem = Problem.from_dict(
        {"parameters": parameters, "objectives": {"power": "minimize", "gain": "maximize"}}
    )
    Path("earlier.csv").write_text(earlier)
    assert tell_results(problem, Path("out"), Path("earlier.csv")).startswith("3 rows of earlier data added")
    asked = ask_for_trials(problem, Path("out"), 2).splitlines()
    assert asked[0] == batch.splitlines()[0]
    assert [line.split(",")[:2] for line in asked] == [line.split(",")[:2] for line in batch.splitlines()]

    robust = {
        "parameters": parameters,
        "objectives": {"gain": "maximize", "area": "minimize"},
        "cases": {"celsius": [-40, 125], "supply": [1.6]},
        "tasks": {"layout": {"outputs": ["area"], "per_case": False}, "ac": {"outputs": ["gain"]}},
    }
    for rows, table, own in [(2, with_sds, problem), (3, in_cases, Problem.from_dict(robust))]:
        Path("more.csv").write_text(table)
        assert tell_results(own, Path(f"out{rows}"), Path("more.csv")).startswith(f"{rows} rows of earlier")


def test_the_decoupled_example_spares_its_dear_task():
    write_files("docs/how-to/decoupled.md")
    problem = Problem.from_dict(yaml.safe_load(Path("duct.yaml").read_text()) | {"method": {"samples": 2}})
    functions = {name: load_function(task.function, problem.base) for name, task in problem.tasks.items()}
    optimizer, tasks = Optimizer(problem), []
    while trials := optimizer.ask():
        optimizer.tell(trials[0], functions[trials[0].task](trials[0].params))
        tasks.append(trials[0].task)
    assert tasks.count("flow") < tasks.count("structure")
    assert len(optimizer.front()) >= 3


def test_the_python_page_runs_as_one_script(shared_ray):
    keep = "pd.to_pickle([result.front, optimizer.front(), recommended, predicted, sag], 'kept.pickle')"
    Path("script.py").write_text("\n".join([*blocks("docs/how-to/python.md", "python"), keep]))
    subprocess.run([sys.executable, "script.py"], check=True, timeout=900)
    *fronts, predicted, sag = pd.read_pickle("kept.pickle")
    assert all(len(front) >= 2 and (front.stress <= 160).all() for front in fronts)
    assert predicted.mass.tolist() == pytest.approx([7.85e-3 * 15 * 100, 7.85e-3 * 40 * 110], rel=0.25)
    assert sag == pytest.approx(predicted.sag.to_numpy(), rel=0.5)
    assert Path("runs/beam/report.html").exists()


def test_the_messages_under_troubleshooting_are_the_products():
    source = "".join(path.read_text() for path in (ROOT / "pesmoc_dist").rglob("*.py"))
    source = re.sub(r'"\s*\n\s*f?"', "", source)  # a message that is split over lines
    quoted = re.findall(
        r"^\| `([^`]+)` \|", (ROOT / "docs/how-to/troubleshooting.md").read_text(), re.MULTILINE
    )
    phrases = [part.strip() for message in quoted for part in re.split(r"'[^']*'| is ", message)]
    assert len(quoted) > 10
    assert [phrase for phrase in phrases if phrase not in source] == []
