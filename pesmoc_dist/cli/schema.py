"""`pesmoc schema`."""

from __future__ import annotations

import sys


def schema() -> None:
    """Print the config's JSON Schema, with which an editor completes and checks it."""
    from pesmoc_dist.problem.config.json_schema import schema_text

    sys.stdout.write(schema_text())
