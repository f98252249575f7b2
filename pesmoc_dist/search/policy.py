"""The strategies: each is a rule for choosing between the two moves, `learn` and `confirm`.

To add one, subclass `Strategy`, enter it in `STRATEGIES`, and allow its name in `problem/schema.py`.
The moves' scores are in `acquisition/score.py`.
"""

from __future__ import annotations

from functools import cache, partial

from pesmoc_dist.history.designs import coarse_tasks
from pesmoc_dist.search.confirm import confirm
from pesmoc_dist.search.context import ProposalContext
from pesmoc_dist.search.follow_ups import coarse_pair
from pesmoc_dist.search.learn import learn
from pesmoc_dist.search.proposal import Proposal

# The share of a budget after which only confirming is left.
CONFIRM_FROM = 0.7
CONFIRM_FROM_DECOUPLED = 0.6
FEW_PARAMETERS = 8  # see `_wide`
LAST_SD_SHARE = 0.05  # see `_sd_share`
SLIGHT_NOISE = 0.003  # of an objective's variance; an exact solver's ripples mostly pass for less


def _near_the_end(context: ProposalContext) -> bool:
    return (context.budget.progress or 0.0) >= (CONFIRM_FROM_DECOUPLED if context.decoupled else CONFIRM_FROM)


def _wide(context: ProposalContext) -> bool:
    """Whether each trial is a whole design, in a space so large that most of it stays far from all data."""
    return len(context.problem.space.names) > FEW_PARAMETERS and not context.decoupled


def _should_narrow(context: ProposalContext) -> bool:
    """Not with real noise, where a good prediction is often luck."""
    if not _wide(context):
        return False
    return not context.encoded.noisy or context.ensemble.objective_noise() <= SLIGHT_NOISE


def _sd_share(context: ProposalContext) -> float:
    """The share of the objectives' sd that a narrowing search counts on.

    There is always another corner that might be good. Early trials there can find a new family of designs,
    but late ones leave no budget to refine it, and keep the known front from being finished.
    """
    return float(LAST_SD_SHARE ** (context.budget.progress or 0.0))


class Strategy:
    """Confirms, unless `should_learn` says otherwise."""

    uses_models = True
    learns_with_ehvi = True  # whether the learn move weighs the gain by the expected improvement
    with_novelty = False
    narrows = False

    def should_learn(self, context: ProposalContext) -> bool:
        return False

    def choose(self, context: ProposalContext) -> Proposal | None:
        """The next trial; None if neither move finds one."""
        narrowing = self.narrows and _should_narrow(context)
        with_novelty = self.with_novelty and not narrowing  # it would pull the other way
        sd_share = _sd_share(context) if narrowing else 1.0
        learning = cache(partial(learn, context, with_ehvi=self.learns_with_ehvi, with_novelty=with_novelty))
        confirming = partial(confirm, context, with_novelty=with_novelty, sd_share=sd_share)
        # A coarse trial comes first whenever it wins on gain per cost and is worth its price.
        if coarse := coarse_tasks(context.problem):
            proposal = coarse_pair(context) or learning()
            if proposal and proposal.wanted in coarse:
                return proposal
        first, second = (learning, confirming) if self.should_learn(context) else (confirming, learning)
        # Either may find nothing: what is left can complete no design and yet pay for a cheap task, say.
        return first() or (second() if context.decoupled else None)


class Auto(Strategy):
    """The default. It learns while more hypervolume is left to find than is found but not yet simulated."""

    with_novelty = True
    narrows = True

    def should_learn(self, context: ProposalContext) -> bool:
        # In a wide space the predicted front is too often wrong to improve on, and testing it teaches most.
        if _near_the_end(context) or _wide(context):
            return False
        volumes = context.estimates.own_volumes
        return volumes.sampled - volumes.predicted > volumes.predicted - volumes.evaluated


class Pesmoc(Strategy):
    """The gain per cost (Garrido-Merchán and Hernández-Lobato, 2016).

    With several tasks it confirms near the end, since learning alone completes hardly any design.
    """

    learns_with_ehvi = False

    def should_learn(self, context: ProposalContext) -> bool:
        return not (context.decoupled and _near_the_end(context))


class Ehvi(Strategy):
    """Expected hypervolume improvement (Emmerich, 2005), times the probability of feasibility."""


class Random(Strategy):
    """Designs drawn uniformly: the baseline."""

    uses_models = False


STRATEGIES: dict[str, Strategy] = {"auto": Auto(), "pesmoc": Pesmoc(), "ehvi": Ehvi(), "random": Random()}
