from itertools import pairwise

import pytest

from pesmoc_dist.evaluate.wildcards import natural


@pytest.mark.parametrize(
    "names",
    [
        ["post/9/a", "post/10/a", "post/100/a"],
        ["-180/U", "-20/U", "0/U", "1e-05/U", "0.25/U", "0.5/U", "2/U", "1e+03/U"],
        ["U_0.25.csv", "U_0.5.csv", "U_2.csv", "U_10.csv"],
        ["step-2.dat", "step-10.dat"],
        ["v1.2.9", "v1.2.10", "v1.10.0"],
        ["job.9.out", "job.10.out"],
        ["3", "a", "a2", "a10", "b"],
    ],
)
def test_natural_order(names):
    assert all(natural(first) < natural(second) for first, second in pairwise(names))
