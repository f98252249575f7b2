"""Finished runs, one JSON line each, so that every benchmark resumes. Delete a file to start it afresh."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

Row = dict[str, Any]

HERE = Path(__file__).resolve().parent
DATA, RESULTS, IMAGES = HERE / "data", HERE / "results", HERE.parent / "docs" / "img"


class Store:
    """A run is named by its values of the fields `key`. Of two lines for one run, the later counts."""

    def __init__(self, path: Path, *key: str) -> None:
        self.path, self.key = path, key

    def _name(self, row: Mapping[str, Any]) -> tuple[Any, ...]:
        return tuple(row[field] for field in self.key)

    def _text(self) -> str:
        return self.path.read_text() if self.path.exists() else ""

    def rows(self) -> list[Row]:
        rows = []
        for line in self._text().splitlines():
            with contextlib.suppress(json.JSONDecodeError):  # a line torn by a kill: that run is repeated
                rows.append(json.loads(line))
        return list({self._name(row): row for row in rows}.values())

    def missing(self, runs: Iterable[Row]) -> list[Row]:
        done = set(map(self._name, self.rows()))
        return [run for run in runs if self._name(run) not in done]

    def add(self, row: Mapping[str, Any]) -> None:
        after_torn_line = "\n" if self._text()[-1:] not in ("", "\n") else ""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with self.path.open("a") as file:
            file.write(after_torn_line + json.dumps(row) + "\n")

    def complete(self, runs: Iterable[Row], measure: Callable[..., Row]) -> None:
        """Call `measure(**run)` for each run that is not stored yet, and store its answer at once."""
        for run in runs:
            if self.missing([run]):
                row = run | measure(**run)
                self.add(row)
                print(
                    json.dumps({k: v for k, v in row.items() if not isinstance(v, list | dict)}), flush=True
                )
