"""The rule that picks between learning and confirming."""

from __future__ import annotations

from pesmoc_dist.search.confirm import confirm
from pesmoc_dist.search.learn import learn
from pesmoc_dist.search.proposal import Proposal
from pesmoc_dist.search.turn import Turn

# The share of a budget after which only confirming is left.
CONFIRM_FROM = 0.7
CONFIRM_FROM_DECOUPLED = 0.6


def should_learn(turn: Turn) -> bool:
    """Learn while more hypervolume is left to find than is known and not yet shown."""
    strategy, progress = turn.problem.strategy, turn.allowance.progress or 0.0
    if strategy == "pesmoc" and not turn.decoupled:
        return True
    if strategy == "ehvi" or progress >= (CONFIRM_FROM_DECOUPLED if turn.decoupled else CONFIRM_FROM):
        return False
    hope, known, shown = turn.outlook.standing
    return strategy == "pesmoc" or hope - known > known - shown


def choose(turn: Turn) -> Proposal | None:
    # Either move may find nothing: what is left can complete no design and yet pay for a cheap task, say.
    first, second = (learn, confirm) if should_learn(turn) else (confirm, learn)
    return first(turn) or (second(turn) if turn.decoupled else None)
