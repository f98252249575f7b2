import runpy
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def test_the_reference_says_what_the_docstrings_say():
    page = runpy.run_path(str(DOCS / "reference.py"))["page"]()
    assert "### `Optimizer.ask(n=1)`" in page and "| `n` | How many. |" in page
    assert (DOCS / "reference/api.md").read_text(encoding="utf-8") == page, "Run: python docs/reference.py"
