"""How much each related study helps to predict a run's results."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from pesmoc_dist.history.evaluations import History
from pesmoc_dist.history.front import has_models
from pesmoc_dist.history.related import related_source

if TYPE_CHECKING:
    from pesmoc_dist.analysis.questions import Analysis
    from pesmoc_dist.model.interface import Help

FEWEST_RESULTS = 5  # of the run's own, for any verdict
CLOSE_AGREEMENT = 0.9
HELPS, NOT_NEEDED, NO_HELP, TOO_EARLY = (
    "helps",
    "agrees, but is not needed",
    "does not help",
    "too early to tell",
)


class Use(NamedTuple):
    """Of one output of one study."""

    output: str
    theirs: int  # results
    ours: int
    help: Help | None

    @property
    def verdict(self) -> str:
        if self.ours < FEWEST_RESULTS:
            return TOO_EARLY
        if self.help is None:  # its values are all the same, say
            return NO_HELP
        if self.help.used >= 0.5 and self.help.error_ratio < 1:
            return HELPS
        return NOT_NEEDED if abs(self.help.correlation) > CLOSE_AGREEMENT else NO_HELP


def uses_of(analysis: Analysis, history: History) -> dict[str, list[Use]]:
    """By study, for each output that it has."""
    helps, series = analysis.consult(history, lambda ensemble: (ensemble.helps, ensemble.data.series))
    return {
        name: [
            Use(output.name, len(each.data.y), len(series[p][-1].data.y), helps.get((p, each.source)))
            for p, output in enumerate(history.problem.measured)
            for each in series[p]
            if each.source == related_source(name)
        ]
        for name in history.related
    }


def best_correlations(analysis: Analysis, history: History) -> dict[str, float]:
    """By output, that of the study which predicts it best. One that is the other way round is as good."""
    best: dict[str, float] = {}
    for uses in uses_of(analysis, history).values() if has_models(history) else ():
        for use in uses:
            best[use.output] = max(best.get(use.output, 0.0), abs(use.help.correlation) if use.help else 0.0)
    return best
