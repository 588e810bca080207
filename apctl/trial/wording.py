"""A trial's result in words and tables, for the terminal and the page alike."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import Any, NamedTuple

from apctl.core.decision import State
from apctl.core.verdict import duration_text
from apctl.table import columns
from apctl.text import printable
from apctl.trial.gain import MIN_PAIRS, NO_DIFFERENCE, MeasuredGain, TrialVerdict
from apctl.trial.schedule import Arm

LOAD_TO_MAKE = (
    "Have at least five devices upload at once for the whole trial, as fast as the Wi-Fi allows: "
    "for example `iperf3 -c HOST -t 300` on each, to servers on your wired network."
)
ENOUGH_S = 60  # for MIN_PAIRS, with time to spare
_NOTABLE_SHARE = 0.2  # of a trial, in which apctl asked for nothing
_SHOWN_MBPS = 0.01  # a station with less is left out of the table
_TEXT_COLUMNS = 80
_ANSWERS = {True: "yes", False: "no", None: "-"}
_UNASKED = {
    State.IDLE: "Too little load to tell",
    State.WATCHING: "Nothing to compare: apctl would keep your parameters",
    State.BACKING_OFF: "Too little to compare: apctl gave up its changes",
}

Rows = list[tuple[str, ...]]


class Circumstances(NamedTuple):
    seconds: float
    pairs: int
    unapplied: int  # pairs whose parameters did not come into force
    unasked_s: float  # in which apctl asked for nothing...
    state: State | None  # ...mostly in this state...
    reason: str  # ...and lately for this reason


def explain(gain: MeasuredGain, how: Circumstances) -> tuple[str, str]:
    """A headline, and the sentences that go with it."""
    unasked = ""
    if how.unasked_s > _NOTABLE_SHARE * how.seconds:
        spent = f"{duration_text(how.unasked_s)} of {duration_text(how.seconds)}"
        unasked = f"apctl asked for no change for {spent}: {how.reason.rstrip('.')}."
    if gain.gain is None or gain.low is None or gain.high is None:
        return _without_interval(how, unasked)
    measured = (
        f"With apctl's parameters, the geometric mean of the busy stations' throughput changed by "
        f"{gain.gain:+.0%}, with a 95% interval of {gain.low:+.0%} to {gain.high:+.0%}, "
        f"in {how.pairs} pairs of phases."
    )
    headline, advice = {
        TrialVerdict.HELPS: (f"apctl helps here, by about {gain.gain:.0%}", ""),
        TrialVerdict.HARMS: (f"apctl costs throughput here, about {-gain.gain:.0%}", ""),
        TrialVerdict.NO_DIFFERENCE: (f"apctl makes no difference here, to within {NO_DIFFERENCE:.0%}", ""),
        TrialVerdict.UNDECIDED: ("No clear difference yet", "A longer trial or a steadier load narrows it."),
    }[gain.verdict]
    lost = f"In {how.unapplied} more, other parameters were in force than asked for." if how.unapplied else ""
    return headline, " ".join(filter(None, (measured, lost, advice, unasked)))


def _without_interval(how: Circumstances, unasked: str) -> tuple[str, str]:
    if how.unapplied > how.pairs:
        detail = (
            "The access point did not take up the parameters that were asked for, so nothing could be "
            "compared. A trial needs a closed loop: a saved capture cannot show what they would have done."
        )
        return "The parameters did not come into force", detail
    if unasked and how.state:
        headline = _UNASKED.get(how.state, "apctl sees too little to act on")
        wants_load = how.state in (State.IDLE, State.WATCHING)
        return headline, f"{unasked} {LOAD_TO_MAKE}" if wants_load else unasked
    if how.pairs >= MIN_PAIRS:
        return "Too little load to tell", f"No station kept sending or receiving. {LOAD_TO_MAKE}"
    needs = f"An interval needs {MIN_PAIRS} pairs of phases, or about {ENOUGH_S} s of load"
    return "Too short to tell", f"{needs}. This trial had {how.pairs} in {duration_text(how.seconds)}."


def progress(so_far: Mapping[str, Any]) -> str:
    """The result so far, in a few words."""
    if so_far["gain"] is None:
        return f"pair {so_far['pairs']}: no station was busy"
    known = so_far["gain_low"] is not None
    interval = f" ({so_far['gain_low']:+.0%} to {so_far['gain_high']:+.0%})" if known else ""
    return f"pair {so_far['pairs']}: {so_far['gain']:+.0%}{interval}, {so_far['verdict']}"


def facts(result: Mapping[str, Any]) -> dict[str, str]:
    return {"Tried": result["tried"], "Because": result["reason"]} if result["tried"] else {}


def _mbps(by_arm: Mapping[str, float | None]) -> list[str]:
    return ["-" if by_arm[arm] is None else f"{by_arm[arm]:.2f}" for arm in Arm]


def tables(result: Mapping[str, Any]) -> dict[str, Rows]:
    """By title, each with its header. There are none before the first pair."""
    if not result["pairs"]:
        return {}
    overall: Rows = [("Mb/s", "yours", "apctl's")]
    overall += [("total", *_mbps(result["total_mbps"])), ("worst station", *_mbps(result["worst_mbps"]))]
    stations: Rows = [
        ("Mb/s", "up, yours", "apctl's", "down, yours", "apctl's", "follows CW", "TXOP"),
        *(
            (
                station["mac"],
                *_mbps(station["up_mbps"]),
                *_mbps(station["down_mbps"]),
                _ANSWERS[station["follows"]],
                _ANSWERS[station["follows_txop"]],
            )
            for station in result["stations"]
            if any(
                mbps and mbps >= _SHOWN_MBPS
                for way in ("up", "down")
                for mbps in station[f"{way}_mbps"].values()
            )
        ),
    ]
    return {"Throughput": overall, "Each station": stations}


def text(result: Mapping[str, Any]) -> str:
    """All of it for a terminal, with the verdict last."""
    parts = ["\n".join(f"{name:9}{printable(value)}" for name, value in facts(result).items())]
    parts += ["\n".join(columns(rows)) for rows in reversed(tables(result).values())]
    detail = textwrap.fill(printable(result["detail"]), _TEXT_COLUMNS, break_on_hyphens=False)
    return "\n\n".join(filter(None, [*parts, f"Verdict: {result['headline']}.\n{detail}"]))
