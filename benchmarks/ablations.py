"""Parts of the method switched off, from outside, to measure what each contributes."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any
from unittest.mock import patch

from pesmoc_dist.model import data as training_data
from pesmoc_dist.search import candidates
from pesmoc_dist.search import policy as strategies
from pesmoc_dist.search.policy import Auto


def _altered(owner: object, name: str, alter: Callable[[Any], Any]) -> AbstractContextManager[Any]:
    """Pass the answers of `owner.name` through `alter`."""
    original = getattr(owner, name)
    return patch.object(owner, name, lambda *args, **keywords: alter(original(*args, **keywords)))


def no_warps() -> AbstractContextManager[Any]:
    """Neither outputs nor inputs are bent."""
    return _altered(
        training_data,
        "observations",
        lambda data: replace(data, bend_range=(0.0, 0.0), ordered=data.ordered & False),
    )


def gain_alone() -> AbstractContextManager[Any]:
    """Learning goes by the information gain alone."""
    return patch.object(Auto, "learns_with_ehvi", False)


def no_confirming() -> AbstractContextManager[Any]:
    """Every proposal learns."""
    return patch.object(Auto, "should_learn", return_value=True)


def no_novelty() -> AbstractContextManager[Any]:
    """With noise too, an improvement counts the same however well its design is known."""
    return patch.object(Auto, "with_novelty", False)


def no_long_shots() -> AbstractContextManager[Any]:
    """The constraints' models are always believed."""
    return patch.object(candidates, "LONG_SHOT_CHANCE", 0.0)


def no_wide_rules() -> AbstractContextManager[Any]:
    """A search with many parameters goes like one with few: it learns, values novelty and never narrows."""
    return patch.object(strategies, "FEW_PARAMETERS", math.inf)
