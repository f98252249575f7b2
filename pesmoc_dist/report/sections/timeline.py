"""When each trial ran, and in which slot."""

from __future__ import annotations

import heapq
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from pesmoc_dist.history.evaluations import BEYOND_BUDGET
from pesmoc_dist.journal.file import Event
from pesmoc_dist.journal.set_values import PARALLEL, SET
from pesmoc_dist.journal.view import RunView
from pesmoc_dist.problem.wording import counted, duration
from pesmoc_dist.report.blocks import Section, listing, percent
from pesmoc_dist.report.data import ReportData
from pesmoc_dist.report.plotting import INK, RED, SERIES, Trace, axis, figure, hover, label, points

MOST_BARS = 3000


@dataclass(frozen=True)
class Attempt:
    trial: int
    slot: int
    begin: float
    end: float
    host: str | None
    cause: str | None = None  # of an attempt that failed, and was followed by another


def _events(run: RunView, *kinds: str) -> list[Event]:
    """Without the trials that `try` and `verify` ran by themselves, while the run's clock stood still."""
    found, command = [], None
    for event in run.of_kind("open", *kinds):
        if event["event"] == "open":
            command = event["command"]
        elif command == "run" or run.history.evaluations[event["trial"]].move not in BEYOND_BUDGET:
            found.append(event)
    return found


def _attempts(run: RunView) -> list[Attempt]:
    """Those that a coordinator ran and did not lose, on the run's clock, which skips any stop."""
    attempts = []
    for event in _events(run, "finish", "attempt", "superseded"):
        if event.get("slot") is not None:
            took = (event["seconds"] or 0.0) if event["began"] is None else event["at"] - event["began"]
            begin = max(event["elapsed"] - max(took, 0.0), 0.0)
            cause = event["error"] if event["event"] == "attempt" else None
            attempts.append(
                Attempt(event["trial"], event["slot"], begin, event["elapsed"], event["host"], cause)
            )
    return attempts


def _attempts_elsewhere(run: RunView) -> list[Attempt]:
    """From ask to tell by the wall clock, each in the row that has been free the longest."""
    told = {event["trial"]: event["at"] for event in reversed(run.of_kind("finish"))}
    asked = [event for event in _events(run, "start") if event["trial"] in told]
    rows: list[tuple[float, int]] = []
    attempts = []
    for event in asked:
        slot = heapq.heappop(rows)[1] if rows and rows[0][0] <= event["at"] else len(rows)
        end, zero = told[event["trial"]], asked[0]["at"]
        heapq.heappush(rows, (end, slot))
        attempts.append(Attempt(event["trial"], slot, event["at"] - zero, end - zero, None))
    return attempts


def _bars(data: ReportData, attempts: list[Attempt], unit: float) -> list[Trace]:
    run = data.run
    colours = {task: SERIES[index % len(SERIES)] for index, task in enumerate(run.problem.tasks)}
    groups: dict[tuple[str, str], list[Attempt]] = {}
    for attempt in attempts:
        evaluation = run.history.evaluations[attempt.trial]
        task = str(evaluation.task)
        failed = attempt.cause or evaluation.status == "failed"
        groups.setdefault(("failed", RED) if failed else (task, colours[task]), []).append(attempt)

    def text(attempt: Attempt) -> str:
        evaluation = run.history.evaluations[attempt.trial]
        about = {"task": evaluation.task, "case": run.problem.conditions.case_of(evaluation.params)}
        about |= {"host": attempt.host, "time": duration(attempt.end - attempt.begin)}
        return hover(
            f"trial {attempt.trial}",
            {k: v for k, v in (about | {"cause": attempt.cause or evaluation.error}).items() if v},
        )

    shortest = max(attempt.end for attempt in attempts) / 600  # so that an instant trial still shows
    edge = {"color": "white", "width": 0.5 if len(attempts) < 300 else 0}
    return [
        {
            "type": "bar",
            "orientation": "h",
            "name": label(name),
            "width": 0.7,
            "hoverinfo": "text",
            "marker": {"color": colour, "line": edge},
            "base": [s.begin / unit for s in group],
            "x": [max(s.end - s.begin, shortest) / unit for s in group],
            "y": [s.slot + 1 for s in group],
            "hovertext": [text(s) for s in group],
            "customdata": [data.row_of(run.history.evaluations[s.trial].params) for s in group],
        }
        for (name, colour), group in groups.items()
    ]


def section(data: ReportData) -> Section | None:
    run = data.run
    own = _attempts(run)
    attempts = own or _attempts_elsewhere(run)
    if not attempts:
        return None
    end, slots = max(attempt.end for attempt in attempts), max(attempt.slot for attempt in attempts) + 1
    unit, unit_name = (3600, "hours") if end > 7200 else (60, "minutes") if end > 300 else (1, "seconds")
    traces, layout = _bars(data, attempts[-MOST_BARS:], unit), {"barmode": "overlay", "showlegend": True}
    if own:
        retries = _events(run, "retry")
        slot_of = {attempt.trial: attempt.slot + 1 for attempt in attempts}
        text = [hover(f"trial {event['trial']} run again", {"cause": event["cause"]}) for event in retries]
        at, rows = (
            [e["elapsed"] / unit for e in retries],
            [slot_of.get(e["trial"], 1) - 0.42 for e in retries],
        )
        traces.append(points("run again", at, rows, text, color=INK, symbol="triangle-down", size=8))
    xaxis = axis(f"{unit_name} of running" if own else f"{unit_name} since the first ask", rangemode="tozero")
    yaxis = axis("slot", range=[slots + 0.6, 0.4], dtick=-(-slots // 16), tick0=1, showgrid=False)
    picture = figure(traces, min(130 + 28 * slots, 620), xaxis=xaxis, yaxis=yaxis, **layout)
    text = (
        _utilisation(run, own)
        if own
        else ["These trials ran elsewhere. A bar reaches from its ask to its tell."]
    )
    caption = f"The latest {MOST_BARS:,} trials are drawn." if len(attempts) > MOST_BARS else ""
    return Section(text, figures=[picture], caption=caption)


def _offered(run: RunView, begin: float, end: float) -> float:
    """The slots' seconds between these times."""
    changes = [
        (min(max(event["elapsed"], begin), end), values[PARALLEL])
        for event in run.of_kind("open", SET)
        if event["event"] == SET or event["command"] == "run"
        if PARALLEL in (values := event["values" if event["event"] == SET else "config"])
    ]
    return sum(slots * (b - a) for (a, slots), (b, _) in pairwise([*changes, (end, 0)]))


def _utilisation(run: RunView, attempts: list[Attempt]) -> list[str]:
    offered = _offered(run, min(each.begin for each in attempts), max(each.end for each in attempts))
    sessions = [event for event in run.of_kind("open") if event["command"] == "run"]
    busy = min(sum(attempt.end - attempt.begin for attempt in attempts) / offered, 1.0) if offered else 1.0
    text = f"From the first trial to the last, the slots were busy {percent(busy)} of the time."
    hosts = Counter(attempt.host for attempt in attempts if attempt.host)
    if len(hosts) > 1:
        text += f" Trials ran on {listing([f'{host} ({count})' for host, count in hosts.most_common()], 12)}."
    if len(sessions) > 1:
        text += f" The run was resumed {counted(len(sessions) - 1, 'time')}; time stopped is left out."
    return [text]
