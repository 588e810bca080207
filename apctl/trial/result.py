"""What a trial has found, as the JSON that ticks, the daemon's socket and `apctl trial` carry."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import Any

from apctl.core.decision import Decision, State, StationReport
from apctl.dot11.address import format_mac
from apctl.dot11.edca import ParameterSet, describe_parameters
from apctl.trial import wording
from apctl.trial.gain import BusyTransfers, MeasuredGain
from apctl.trial.schedule import PATIENCE_US, Arm, Schedule
from apctl.trial.throughput import Transfer

MAX_STATIONS = 400  # the result must fit one datagram

Document = dict[str, Any]


def _rounded(value: float | None, digits: int = 3) -> float | None:
    return None if value is None else round(value, digits)


class Findings:
    def __init__(self, schedule: Schedule) -> None:
        self.elapsed_s = 0.0
        self._schedule = schedule
        self._end_us: int | None = None
        self._state_s = dict.fromkeys(State, 0.0)
        self._reasons: dict[State, str] = {}
        self._asked: tuple[ParameterSet, ParameterSet] | None = None  # from, to
        self._gain = MeasuredGain()
        self._busy: BusyTransfers | None = None
        self._pair_ends_s: list[float] = []
        self._follows: dict[int, tuple[bool | None, bool | None]] = {}

    def add(self, decision: Decision, operator: ParameterSet) -> None:
        """Take the pipeline's own decision."""
        step_us = 0 if self._end_us is None else decision.end_us - self._end_us
        step_s = min(max(step_us, 0), PATIENCE_US) / 1e6  # the rest is a jump of the clock
        self._end_us = decision.end_us
        self.elapsed_s += step_s
        self._state_s[decision.state] += step_s
        self._reasons[decision.state] = decision.reason
        if decision.state is State.CONTROLLING and self._schedule.arm is Arm.APCTL:
            self._asked = operator, decision.parameters

    def count_new_pair(self) -> None:
        if len(self._schedule.pairs) > len(self._pair_ends_s):
            self._pair_ends_s.append(self.elapsed_s)
            self._busy = BusyTransfers(self._schedule.pairs)
            self._gain = self._busy.gain()

    def note_obedience(self, stations: Iterable[StationReport]) -> None:
        """What could be told once stands until something else can."""
        known, busy = self._follows, self._busy_stations()
        self._follows = {address: follows for address, follows in known.items() if address in busy}
        for station in stations:
            windows, txop = known.get(station.address, (None, None))
            self._follows[station.address] = (
                windows if station.follows is None else station.follows,
                txop if station.follows_txop is None else station.follows_txop,
            )

    def _busy_stations(self) -> set[int]:
        return {transfer.address for transfer in self._busy.transfers} if self._busy else set()

    def so_far(self) -> Document:
        return {
            "verdict": self._gain.verdict.value,
            "gain": _rounded(self._gain.gain, 4),
            "gain_low": _rounded(self._gain.low, 4),
            "gain_high": _rounded(self._gain.high, 4),
            "pairs": len(self._schedule.pairs),
            "phase": self._schedule.arm and self._schedule.arm.value,
        }

    def to_json(self) -> Document:
        unasked = {
            state: seconds
            for state, seconds in self._state_s.items()
            if seconds and state is not State.CONTROLLING
        }
        mostly = max(unasked, key=unasked.__getitem__, default=None)
        circumstances = wording.Circumstances(
            seconds=self.elapsed_s,
            pairs=len(self._schedule.pairs),
            unapplied=self._schedule.unapplied,
            unasked_s=sum(unasked.values()),
            state=mostly,
            reason=self._reasons[mostly] if mostly else "",
        )
        headline, detail = wording.explain(self._gain, circumstances)
        return {
            **self.so_far(),
            "headline": headline,
            "detail": detail,
            "seconds": round(self.elapsed_s, 1),
            "tried": self._asked and describe_parameters(*self._asked),
            "reason": self._asked and self._reasons[State.CONTROLLING],
            **self._throughput(),
            "history": self._history(),
        }

    def _throughput(self) -> Document:
        pairs = self._schedule.pairs
        mbps: dict[Arm, Counter[Transfer]] = {arm: Counter() for arm in Arm}
        for pair in pairs:
            for arm, phase in pair.items():
                mbps[arm].update({transfer: rate / len(pairs) for transfer, rate in phase.items()})
        both_ways: dict[Arm, Counter[int]] = {arm: Counter() for arm in Arm}
        for arm in Arm:
            for transfer, rate in mbps[arm].items():
                both_ways[arm].update({transfer.address: rate})
        measured = mbps[Arm.OPERATOR].keys() | mbps[Arm.APCTL].keys()
        busy = self._busy_stations()

        def rates(transfer: Transfer) -> Document:
            return {arm.value: _rounded(mbps[arm][transfer]) if transfer in measured else None for arm in Arm}

        def station(address: int) -> Document:
            follows, follows_txop = self._follows.get(address, (None, None))
            return {
                "mac": format_mac(address),
                "busy": address in busy,
                "up_mbps": rates(Transfer(address, uplink=True)),
                "down_mbps": rates(Transfer(address, uplink=False)),
                "follows": follows,
                "follows_txop": follows_txop,
            }

        addresses = {transfer.address for transfer in measured}
        busiest = sorted(addresses, key=lambda each: (-sum(both_ways[arm][each] for arm in Arm), each))
        worst = {arm: min((both_ways[arm][address] for address in busy), default=None) for arm in Arm}
        return {
            "total_mbps": {arm.value: _rounded(mbps[arm].total()) if pairs else None for arm in Arm},
            "worst_mbps": {arm.value: _rounded(worst[arm]) for arm in Arm},
            "stations": [station(address) for address in sorted(busiest[:MAX_STATIONS])],
        }

    def _history(self) -> list[Document]:
        """For each pair, when it ended, what each phase carried, and the gain within it."""
        gains = self._busy.pair_gains() if self._busy else []
        return [
            {
                "t": round(end_s, 1),
                "total_mbps": {arm.value: round(sum(phase.values()), 2) for arm, phase in pair.items()},
                "gain": _rounded(gain),
            }
            for end_s, pair, gain in zip(self._pair_ends_s, self._schedule.pairs, gains, strict=True)
        ]
