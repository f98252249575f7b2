"""Write docs/reference/api.md from the docstrings of the public names: python docs/reference.py"""

from __future__ import annotations

import inspect
import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import pesmoc_dist

PAGE = Path(__file__).parent / "reference" / "api.md"
ADAPTERS = {"pesmoc_dist.adapters.tune": "PesmocSearch", "pesmoc_dist.adapters.gest": "PesmocGenerator"}
# Their other methods serve the package itself, or Tune.
ONLY = {"Problem": ["from_file", "from_dict", "override", "to_dict"], "PesmocSearch": []}
TABLES = {"Args": "argument", "Attributes": "attribute", "Raises": "error"}
INTRODUCTION = """# Python reference

These names keep working in every later release. [The Python page](../how-to/python.md) and
[the adapters' page](../how-to/adapters.md) show them in use. `python docs/reference.py` writes this page
from their docstrings."""


def signature(name: str, function: Any) -> str:
    """Without the annotations, which the descriptions put in words."""
    whole = inspect.signature(function)
    kept = [p.replace(annotation=p.empty) for p in whole.parameters.values() if p.name != "self"]
    return f"{name}{whole.replace(parameters=kept, return_annotation=whole.empty)}"


def paragraphs(docstring: str) -> Iterator[str]:
    for block in docstring.split("\n\n"):
        title, _, body = block.partition(":\n")
        if title in TABLES:
            entries = (" ".join(entry.split()).partition(": ") for entry in re.split(r"\n(?= {4}\S)", body))
            rows = [f"| `{name}` | {text.replace('|', chr(92) + '|')} |" for name, _, text in entries]
            yield "\n".join([f"| {TABLES[title]} | meaning |", "| --- | --- |", *rows])
        else:
            yield f"**Returns:** {' '.join(body.split())}" if title == "Returns" else block


def section(name: str, thing: Any, module: str) -> Iterator[str]:
    docstring = inspect.getdoc(thing) or ""
    yield f"## {name}"
    call = f"\n{signature(name, thing)}" if "Args:" in docstring or inspect.isfunction(thing) else ""
    yield f"```text\nfrom {module} import {name}{call}\n```"
    yield from paragraphs(docstring)
    own = [
        each for each in vars(thing) if not each.startswith("_") and inspect.isroutine(getattr(thing, each))
    ]
    for method in ONLY.get(name, own):
        yield f"### `{signature(f'{name}.{method}', getattr(thing, method))}`"
        yield from paragraphs(inspect.getdoc(getattr(thing, method)) or "")


def page() -> str:
    homes = [("pesmoc_dist", name) for name in sorted(pesmoc_dist.__all__, key=str.casefold)] + [
        *ADAPTERS.items()
    ]
    sections = (section(name, getattr(import_module(module), name), module) for module, name in homes)
    return "\n\n".join([INTRODUCTION, *(part for each in sections for part in each)]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
