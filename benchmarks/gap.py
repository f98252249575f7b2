"""The score: log10 of the share of the true front's hypervolume that is missed. 0.3 is a factor of two."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import moocore
import numpy as np
from numpy.typing import NDArray

from benchmarks.store import Store

Array = NDArray[np.float64]

MARGIN = 0.1  # between the true front's worst corner and the reference point, as a share of its extent
FLOOR = 1e-4


class FrontBeaten(RuntimeError):
    """A result is better than the front that it is scored against, so that front is wrong."""


@dataclass(frozen=True)
class TrueFront:
    """All that the score needs of a front. Volumes are on the scale where it spans [0, 1]."""

    key: str
    low: list[float]
    high: list[float]
    volume: float
    tolerance: float = 1e-3  # the share by which `volume` may fall short of the truth

    @classmethod
    def of(cls, key: str, values: Array, tolerance: float = 1e-3) -> TrueFront:
        low, high = values.min(0).tolist(), values.max(0).tolist()
        return cls(key, low, high, cls(key, low, high, 0.0).volume_of(values), tolerance)

    @property
    def reference(self) -> Array:
        return np.asarray(self.high + MARGIN * np.subtract(self.high, self.low))

    def volume_of(self, values: Array) -> float:
        if len(values) == 0:
            return 0.0
        scaled = (values - self.low) / np.subtract(self.high, self.low)
        return float(moocore.hypervolume(scaled, ref=1 + MARGIN))

    def beaten_by(self, volume: float) -> bool:
        return volume > (1 + self.tolerance) * self.volume

    def gap_of_volume(self, volume: float) -> float:
        if self.beaten_by(volume):
            raise FrontBeaten(
                f"{self.key}: a result has hypervolume {volume:.5f} and the reference front only "
                f"{self.volume:.5f}, so that front is wrong. Remake it."
            )
        return float(np.log10(max(1 - volume / self.volume, FLOOR)))

    def gap(self, values: Array) -> float:
        """`values` (n, K) are the minimised objectives of feasible designs."""
        return self.gap_of_volume(self.volume_of(values))


def read_fronts(path: Path) -> dict[str, TrueFront]:
    return {row["key"]: TrueFront(**row) for row in Store(path, "key").rows()}
