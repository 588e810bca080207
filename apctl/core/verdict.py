"""Would apctl help here, and by about how much: decisions folded into one answer."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from apctl.core.decision import Decision, State
from apctl.dot11.timing import DEFAULT_INTERVAL_US

MIN_JUDGED_S = 3.0  # a shorter look cannot show that a network is not congested
MIN_CONGESTED_S = 1.0  # anything shorter may be one burst
MIN_JUDGED_SHARE = 0.5  # of the time watched
USUAL_SHARE = 0.25  # congestion for less of the time than this happens only "at times"
CLEAR_GAIN = 0.02  # a smaller difference is within the model's error, and a simulation's noise

# A longer step between decisions is a gap in the capture or a jump of its clock, not time watched.
_LONGEST_INTERVAL_US = 1_100_000
_SMALLEST_RATIO = 0.01  # keeps the logarithm finite


class Outcome(StrEnum):
    HELPS = "helps"
    NO_GAIN = "no-gain"
    NOT_CONGESTED = "not-congested"
    UNKNOWN = "unknown"


@dataclass(frozen=True, slots=True)
class Verdict:
    outcome: Outcome
    gain: float | None  # rise in the geometric mean of throughput; 0.2 is 20%
    headline: str
    detail: str

    def __str__(self) -> str:
        return f"{self.headline}. {self.detail}"

    def to_json(self) -> dict[str, Any]:
        gain = None if self.gain is None else round(self.gain, 4)
        return {"outcome": self.outcome.value, "gain": gain, "text": str(self)}


def duration_text(seconds: float) -> str:
    if seconds < 10:
        return f"{seconds:.1f} s"
    if seconds < 300:
        return f"{seconds:.0f} s"
    if seconds < 3 * 3600:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.0f} h"


def _gain_text(gain: float, about: str = "") -> str:
    return f"{about}{gain:.0%}" if gain < 1 else f"a factor of {about}{1 + gain:.1f}"


def _sentence(reason: str) -> str:
    return f"{reason[:1].upper()}{reason[1:].rstrip('.')}."


class Tally:
    """Adds up the time spent in each state, in constant memory."""

    def __init__(self) -> None:
        self._seconds = dict.fromkeys(State, 0.0)
        self._reason = dict.fromkeys(State, "")
        self._end_us: int | None = None
        self._gain_s = 0.0
        self._log_gain_s = 0.0  # the time integral of log(1 + gain)

    @property
    def watched_s(self) -> float:
        return sum(self._seconds.values())

    def add(self, decision: Decision) -> None:
        step_us = 0 if self._end_us is None else decision.end_us - self._end_us
        seconds = (step_us if 0 < step_us <= _LONGEST_INTERVAL_US else DEFAULT_INTERVAL_US) / 1e6
        self._end_us = decision.end_us
        self._seconds[decision.state] += seconds
        self._reason[decision.state] = decision.reason
        gain = decision.gain
        if decision.state is State.CONTROLLING and gain is not None and math.isfinite(gain):
            self._gain_s += seconds
            self._log_gain_s += seconds * math.log(max(1 + gain, _SMALLEST_RATIO))

    def verdict(self) -> Verdict:
        seconds = self._seconds
        judged_s = self.watched_s - seconds[State.BLIND]
        if seconds[State.CONTROLLING] >= max(MIN_CONGESTED_S, seconds[State.BACKING_OFF]):
            return self._helps()
        if judged_s < max(MIN_JUDGED_S, MIN_JUDGED_SHARE * self.watched_s):
            return self._unknown()
        if seconds[State.BACKING_OFF] >= MIN_CONGESTED_S:
            detail = f"Its changes made things worse, so it held off for {self._share(State.BACKING_OFF)}."
            return Verdict(Outcome.NO_GAIN, None, "apctl would not help here", detail)
        if seconds[State.WATCHING] >= MIN_CONGESTED_S:
            busy = f"The cell was busy for {self._share(State.WATCHING)}, and it kept your values."
            detail = f"{busy} {_sentence(self._reason[State.WATCHING])}"
            return Verdict(Outcome.NO_GAIN, None, "apctl would not help here", detail)
        detail = (
            f"No lasting uplink contention showed in {duration_text(judged_s)}. "
            "If the network is slow at other times, look again then."
        )
        return Verdict(Outcome.NOT_CONGESTED, None, "apctl is not needed here", detail)

    def _share(self, state: State) -> str:
        return f"{duration_text(self._seconds[state])} of {duration_text(self.watched_s)}"

    def _helps(self) -> Verdict:
        gain = math.expm1(self._log_gain_s / self._gain_s) if self._gain_s else None
        wanted = f"It wanted other parameters for {self._share(State.CONTROLLING)}."
        if gain is None or gain < CLEAR_GAIN:  # as when it acts for a deadline
            detail = f"{wanted} {_sentence(self._reason[State.CONTROLLING])}"
            return Verdict(Outcome.NO_GAIN, gain, "apctl would act here, but add little throughput", detail)
        detail = (
            f"{wanted} The figure is its model's estimate, for that time, of the rise in "
            "the geometric mean of the busy stations' throughput."
        )
        when = "" if self._seconds[State.CONTROLLING] >= USUAL_SHARE * self.watched_s else " at times"
        headline = f"apctl would help here{when}, by {_gain_text(gain, 'about ')}"
        return Verdict(Outcome.HELPS, gain, headline, detail)

    def _unknown(self) -> Verdict:
        if self.watched_s < MIN_JUDGED_S:
            detail = (
                f"{duration_text(self.watched_s)} is too short; watch for a minute while the network is slow."
            )
        else:
            blind = f"The evidence was too thin for {self._share(State.BLIND)}."
            detail = f"{blind} {_sentence(self._reason[State.BLIND])}"
        return Verdict(Outcome.UNKNOWN, None, "Too little evidence to tell whether apctl would help", detail)


def measured_verdict(gain: float) -> Verdict:
    """The verdict where the same network was simulated both with and without apctl."""
    measure = "In simulation, the geometric mean of the stations' throughput"
    if not math.isfinite(gain):
        detail = "A station delivered nothing, so the two geometric means have no ratio."
        return Verdict(Outcome.UNKNOWN, None, "The gain cannot be put as a figure", detail)
    if gain >= CLEAR_GAIN:
        detail = f"{measure} is that much higher than without apctl."
        return Verdict(Outcome.HELPS, gain, f"apctl helps here, by {_gain_text(gain)}", detail)
    headline = "apctl makes no clear difference here" if gain > -CLEAR_GAIN else "apctl costs throughput here"
    return Verdict(Outcome.NO_GAIN, gain, headline, f"{measure} changes by {gain:+.1%}.")
