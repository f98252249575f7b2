"""A proposal's settings: which move comes first, what its score counts, and how hard it searches.

`settle` works them all out, once, from a `Strategy` and the state of the run. The moves only obey. To add a
strategy, enter it in `STRATEGIES` and allow its name in the config's schema.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

from pesmoc_dist.acquisition.pesmoc.gain import ParetoGain
from pesmoc_dist.acquisition.score import ScoreSettings
from pesmoc_dist.history.designs import coarse_tasks, fine_tasks
from pesmoc_dist.history.readings import FINE
from pesmoc_dist.search.context import ProposalContext

CONFIRM_FROM, CONFIRM_FROM_DECOUPLED = 0.7, 0.6  # the share of a budget after which only confirming is left
LEAST_SUCCESS_EXPONENT, MOST_DOUBLINGS = 3, 5
RECENT_DESIGNS = 15  # whose failures double that exponent
MANY_RUNNING = 128  # trials, from which a proposal is hurried
CLIMBING_INPUTS = 5  # continuous ones, from which mutations alone fall short of the top
MOST_PROBES = 1200  # of the slope in one search, which bounds its time with very many inputs
FEWEST_SCORING_SAMPLES = 3


@dataclass(frozen=True)
class Strategy:
    """The defaults are those of `ehvi`. An ablation replaces one of these."""

    uses_models: bool = True
    learns: Literal["never", "if_more_is_unknown", "until_the_end", "always"] = "never"
    learns_with_ehvi: bool = True  # whether the learn move weighs the gain by the expected improvement
    gain: type[ParetoGain] = ParetoGain
    probes_by_gain: bool = False  # whether entropy search picks the case, or the likeliest to break is run


STRATEGIES = {
    "auto": Strategy(learns="if_more_is_unknown", probes_by_gain=True),
    # The gain per cost (Garrido-Merchán and Hernández-Lobato, 2016).
    "pesmoc": Strategy(learns="until_the_end", learns_with_ehvi=False, probes_by_gain=True),
    # Expected hypervolume improvement (Emmerich, 2005), times the probability of feasibility.
    "ehvi": Strategy(),
    "random": Strategy(uses_models=False),
}


class Effort(NamedTuple):
    rounds: int  # of mutations
    starts: int = 0  # points that then climb by the score's slope
    steps: int = 0  # that each takes at most
    children: int = 32  # of the seeds, from which a later search of a batch starts


# Only a confirmed design must be placed exactly, and a batch reuses its first search.
CONFIRM, LEARN, LATER = Effort(6), Effort(3), Effort(2)
CLIMBING = {CONFIRM: Effort(12, 4, 12), LEARN: Effort(3, 2, 6), LATER: Effort(2, 2, 8)}
HURRIED = Effort(1, children=160)


class Move(NamedTuple):
    """The settings of one search for a design."""

    score: ScoreSettings
    effort: Effort
    later: bool  # whether this batch has had a search for the same move
    hurried: bool  # whether it takes the shortcuts of `many_running.py`
    scoring_samples: Callable[[int], frozenset[int] | None]  # after so many searches of the batch; None: all


class Settings(NamedTuple):
    learns_first: bool
    learn: Move
    confirm: Move
    probes_by_gain: bool


def settle(strategy: Strategy, context: ProposalContext) -> Settings:
    score = partial(ScoreSettings, success_exponent=_success_exponent(context), gain=strategy.gain)
    return Settings(
        _learns_first(strategy, context),
        _move(context, score(with_gains=True, with_ehvi=strategy.learns_with_ehvi)),
        _move(context, score(with_gains=False, with_ehvi=True)),
        strategy.probes_by_gain,
    )


def _learns_first(strategy: Strategy, context: ProposalContext) -> bool:
    ending = (context.budget.progress or 0.0) >= (
        CONFIRM_FROM_DECOUPLED if context.decoupled else CONFIRM_FROM
    )
    if strategy.learns == "until_the_end":  # with several tasks, learning alone completes hardly any design
        return not (context.decoupled and ending)
    if strategy.learns == "if_more_is_unknown" and not ending:
        volumes = context.estimates.own_volumes  # is more left to find than is found but not yet simulated?
        return volumes.sampled - volumes.predicted > volumes.predicted - volumes.evaluated
    return strategy.learns == "always"


def _success_exponent(context: ProposalContext) -> float:
    """It doubles with each recent failure.

    A failed trial teaches the outputs' models nothing, so its region stays attractive while every other one
    fades. No fixed power holds out against that.
    """
    problem, fine = context.problem, fine_tasks(context.problem)
    tried = [
        d for d in context.encoded.designs if d.readings.keys() == {FINE} or d.finished & {*fine} or d.failed
    ]
    failures = sum(any(d.has_failed(task, problem) for task in fine) for d in tried[-RECENT_DESIGNS:])
    return float(LEAST_SUCCESS_EXPONENT * 2 ** min(failures, MOST_DOUBLINGS))


def _move(context: ProposalContext, score: ScoreSettings) -> Move:
    problem, learning = context.problem, score.with_gains
    later, hurried = learning in context.shortlist.in_batch, len(context.history.running) >= MANY_RUNNING
    effort, inputs = LATER if later else LEARN if learning else CONFIRM, int(problem.space.continuous.sum())
    if inputs >= CLIMBING_INPUTS:
        effort = CLIMBING[effort]
        effort = effort._replace(starts=min(effort.starts, max(MOST_PROBES // (inputs * effort.steps), 1)))

    def scoring_samples(searches: int) -> frozenset[int] | None:
        """A few in rotation will do for coarse trials, which each matter little, and vary a batch."""
        samples, count, turn = problem.method.samples, FEWEST_SCORING_SAMPLES, searches
        if learning and coarse_tasks(problem):
            turn = context.step
        elif not hurried:
            if not later:
                return None
            count = max(count, 2 * samples // (searches + 2))
        return frozenset((FEWEST_SCORING_SAMPLES * turn + i) % samples for i in range(count))

    return Move(score, HURRIED if hurried else effort, later, hurried, scoring_samples)
