"""The station table that operators see: running totals, joined with the driver's view."""

from __future__ import annotations

import numpy as np

from apctl.core.decision import FlowReport, StationReport
from apctl.core.estimate import flows as kept
from apctl.core.estimate.flows import Flows
from apctl.core.estimate.obedience import Obedience
from apctl.core.facts import RadioFacts, StationFacts
from apctl.core.observe import tally as col
from apctl.core.observe.attribute import Sender, split_key
from apctl.dot11.edca import Ac
from apctl.maths import Array

MAX_RESTING_FLOWS = 8192
_SHOWN = [col.ACCESSES, col.FRAMES, col.RETRIES, col.BYTES, col.AIRTIME_US, col.RTS, col.CTS, col.PAYLOAD_US]


class StationTable:
    """Keeps the totals of flows that fell quiet; when full, those that did so first make way."""

    def __init__(self, flows: Flows, obedience: Obedience) -> None:
        self._flows, self._obedience = flows, obedience
        self._resting: dict[int, Array] = {}

    def collect(self) -> None:
        while self._flows.retired:
            key, totals = self._flows.retired.pop()
            if split_key(key)[1] in (Sender.CLIENT, Sender.DOWNLINK):
                self._resting[key] = totals[_SHOWN] + self._resting.pop(key, 0.0)
            if len(self._resting) > MAX_RESTING_FLOWS:
                oldest = next(iter(self._resting))
                del self._resting[oldest]
                self._obedience.forget(split_key(oldest)[0])

    def keep_only(self, facts: RadioFacts) -> None:
        if facts.stations is not None:
            self._resting = {
                key: sums for key, sums in self._resting.items() if split_key(key)[0] in facts.stations
            }
            for address in [address for address in self._obedience.follows if address not in facts.stations]:
                self._obedience.forget(address)

    def reports(self, facts: RadioFacts) -> tuple[StationReport, ...]:
        flows = self._flows
        totals = dict(self._resting)
        for key, sums in zip(flows.keys, flows.totals[_SHOWN].T, strict=True):
            totals[key] = totals.get(key, 0.0) + sums
        backlogged = {flows.keys[index] for index in np.flatnonzero(flows.state[kept.BACKLOGGED]).tolist()}

        by_station: dict[int, dict[int, Array]] = {address: {} for address in facts.stations or ()}
        for key, sums in totals.items():
            address, sender, _ = split_key(key)
            if sender in (Sender.CLIENT, Sender.DOWNLINK) and (
                facts.stations is None or address in facts.stations
            ):
                by_station.setdefault(address, {})[key] = sums
        return tuple(
            self._report(address, by_station[address], backlogged, (facts.stations or {}).get(address))
            for address in sorted(by_station)
        )

    def _report(
        self, address: int, totals: dict[int, Array], backlogged: set[int], driver: StationFacts | None
    ) -> StationReport:
        driver = driver or StationFacts()
        uplink, rts, cts, size, payload_us, downlink_us, received = [], 0, 0, 0, 0, 0, 0
        for key in sorted(totals):
            _, sender, ac = split_key(key)
            accesses, frames, retries, sent, airtime_us, asked, answered, data_us = map(
                round, totals[key].tolist()
            )
            if sender == Sender.DOWNLINK:
                downlink_us, received = downlink_us + airtime_us, received + sent
                continue
            uplink.append(FlowReport(Ac(ac), accesses, frames, retries, sent, airtime_us, key in backlogged))
            rts, cts, size, payload_us = rts + asked, cts + answered, size + sent, payload_us + data_us
        return StationReport(
            address=address,
            rts=rts,
            cts=cts,
            cts_missing=rts - cts,
            rate_mbps=driver.rx_rate_mbps or (8 * size / payload_us if payload_us else None),
            follows=self._obedience.follows.get(address),
            flows=tuple(uplink),
            downlink_airtime_us=downlink_us,
            downlink_bytes=received,
            tx_retries=driver.tx_retries,
            tx_failed=driver.tx_failed,
        )
