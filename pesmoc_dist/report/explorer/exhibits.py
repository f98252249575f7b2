"""What a design's card shows beside numbers: its trials' curves and pictures, as far as the page has room."""

from __future__ import annotations

import base64
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pesmoc_dist.evaluate.inputs import Inputs
from pesmoc_dist.history.evaluations import Evaluation
from pesmoc_dist.problem import limits
from pesmoc_dist.problem.expressions.curve import Curve
from pesmoc_dist.report.data import ReportData
from pesmoc_dist.report.designs import Row

MB = 10**6
LARGEST_PICTURE, ALL_PICTURES = 2 * MB, 20 * MB  # as they are in the page, a third more than on the disk
MOST_POINTS, CURVES_A_CARD, MOST_CURVES = 200, 12, 1000
# By content, and only what a browser shows in an <img>, where even an SVG can run no script and load nothing.
KINDS = {
    "png": rb"\x89PNG",
    "jpeg": rb"\xff\xd8\xff",
    "gif": rb"GIF8",
    "webp": rb"RIFF.{4}WEBP",
    "svg+xml": rb"(?:\xef\xbb\xbf)?\s*(?:<[?!].*)?<svg",
}


def drawn(curve: Curve) -> list[list[float]]:
    """With no more points and digits than a small plot can show."""
    digits = (5 - math.floor(math.log10(np.ptp(each) or abs(each[0]) or 1.0)) for each in curve)
    pairs = zip(curve.thinned(MOST_POINTS), digits, strict=True)
    return [[round(value, count) for value in each.tolist()] for each, count in pairs]


class Exhibits:
    """Ask for the designs that matter most first."""

    def __init__(self, data: ReportData) -> None:
        self._problem, self._trials = data.problem, data.run.folder / "trials"
        self._curves_left, self._bytes_left = MOST_CURVES, ALL_PICTURES

    def of(self, row: Row) -> dict[str, list[Any]]:
        """`curves`, `pictures`, and `notes` on those that are left out. Fine results come first."""
        trials = sorted(row.evaluations, key=lambda e: (e.source is not None, e.status != "done", -e.id))
        notes: list[str] = []
        curves = [curve for e in trials for curve in self._curves(e)][:CURVES_A_CARD]
        if len(curves) > self._curves_left:
            curves, notes = [], ["The page has no room for its curves."]
        self._curves_left -= len(curves)
        pictures = []
        for caption, path, folder in [each for e in trials for each in self._files(e)][: limits.PICTURES]:
            try:
                pictures.append({"caption": caption, "source": self._source(path, folder)})
            except OSError as cause:
                notes.append(f"{caption} is not shown: {cause.strerror or cause}.")
        return {
            "curves": [each | {"points": drawn(each["points"])} for each in curves],
            "pictures": pictures,
            "notes": notes,
        }

    def _caption(self, name: str, evaluation: Evaluation) -> str:
        by = f", by {evaluation.source}" if evaluation.source else ""
        case = self._problem.conditions.case_of(evaluation.params)
        return (
            name + by + f", in {case}" * bool(case) + ", of a failed trial" * (evaluation.status == "failed")
        )

    def _curves(self, evaluation: Evaluation) -> Iterator[dict[str, Any]]:
        for name, value in evaluation.extras.items():
            if name in self._problem.curve_names and (curve := Curve.stored(value)) is not None:
                targets = list(self._problem.curves.compared_with(name))
                yield {"caption": self._caption(name, evaluation), "points": curve, "targets": targets}

    def _files(self, evaluation: Evaluation) -> list[tuple[str, Path, Path]]:
        folder = self._trials / str(evaluation.id)
        patterns = self._problem.tasks[evaluation.task].pictures if evaluation.task else ()
        try:
            names = Inputs(folder).pictures(patterns) if patterns else []
        except (OSError, ValueError):  # its folder is being moved, or its records were cut short
            names = []
        return [(self._caption(name, evaluation), folder / name, folder) for name in names]

    def _source(self, path: Path, folder: Path) -> str:
        if not path.resolve().is_relative_to(folder.resolve()):  # the page is for sharing
            raise OSError("it is a link to a file outside the trial's folder")
        size = math.ceil(path.stat().st_size / 3) * 4
        if size > LARGEST_PICTURE:
            raise OSError(f"it is over {0.75 * LARGEST_PICTURE / MB:g} MB")
        if size > self._bytes_left:
            raise OSError(f"the page has room for only {ALL_PICTURES // MB} MB of pictures")
        content = path.read_bytes()
        kind = next((kind for kind, mark in KINDS.items() if re.match(mark, content[:4096], re.DOTALL)), None)
        if kind is None:
            raise OSError("it is no PNG, JPEG, GIF, WebP or SVG")
        self._bytes_left -= size
        return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
