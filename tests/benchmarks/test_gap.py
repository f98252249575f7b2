import numpy as np
import pandas as pd
import pytest

from benchmarks.gap import FrontBeaten, TrueFront
from benchmarks.quality_report import over_cases

ENDS = np.array([[0.0, 30.0], [2.0, 10.0]])


def test_the_gap_is_the_log_of_the_share_that_is_missed():
    front = TrueFront.of("ends", ENDS)
    assert front.reference == pytest.approx([2.2, 32.0])
    assert front.gap(ENDS[:1]) == pytest.approx(np.log10(0.10 / 0.21))
    assert front.gap(ENDS[:0]) == 0.0


def test_a_result_that_beats_its_front_is_an_error():
    with pytest.raises(FrontBeaten, match="ends"):
        TrueFront.of("ends", ENDS).gap(np.array([[1.0, 20.0]]))


def test_cases_count_alike_and_their_differences_are_no_error():
    index = pd.MultiIndex.from_arrays([list("aabbbb"), [0, 1, 0, 1, 2, 3]], names=["case", "seed"])
    assert over_cases(pd.Series([0.0, 2.0, 9.0, 9.0, 9.0, 9.0], index)) == pytest.approx((5.0, 0.5))
