"""A simulated cell in real time, between the stand-ins for hostapd and nl80211.

Its stations follow hostapd's beacons, its AP follows the queues set through nl80211, and the driver's
counters show what they sent.
"""

import time
from dataclasses import replace
from itertools import chain
from unittest import mock

import numpy as np

from apctl.dot11.edca import ACS, ParameterSet
from apctl.dot11.frames import BEACON, COLUMNS, QOS_DATA, REPORT
from apctl.parse.link import LinkType
from apctl.parse.mac import SEQUENCE_AT, SEQUENCE_SHIFT
from apctl.parse.single import parse_each
from apctl.sim import counters
from apctl.sim.cell import Cell
from apctl.sim.pcap import encode
from tests.hostapd.standin import FIRST_BSSID, OPERATOR_EDCA
from tests.radio.standin import Station

TOTALS = ("rx_bytes", "tx_bytes", "rx_packets", "tx_packets", "tx_retries", "tx_failed")
TOTALS += ("rx_duration_us", "tx_duration_us")


class LiveCell:
    def __init__(self, scenario, hostapd, radio, idle=()):
        """`idle` are the addresses of further stations, which send nothing."""
        self._idle = {address: Station() for address in idle}
        self.dumped_s = 0.0  # the time of day of the last station dump
        self.before_poll = lambda: None
        self._hostapd, self._netdev = hostapd, radio.netdev("wlan0")
        self._interval_s = hostapd.interval_tu * 1024e-6
        scenario = replace(scenario, edca=OPERATOR_EDCA, beacon_interval_us=hostapd.interval_tu * 1024)
        self._cell = Cell(scenario, bssid=FIRST_BSSID)
        self._rates_mbps = {flow.address: flow.stations.rate_mbps for flow in self._cell.flows}
        self._joined_s = self.due_s = time.monotonic()
        totals = np.zeros((len(self._rates_mbps), len(TOTALS)))
        # When the latest interval began, and the stations' and the survey's totals at its two ends.
        self._interval = self.due_s, (totals, totals), (np.zeros(2), np.zeros(2))
        self._backlogs = dict.fromkeys(self._rates_mbps, 0)
        self._netdev.stations, radio.survey = self, self._survey

    def next_interval(self, busy=True):
        """Its frames, each with its time. Unless they are `busy`, the stations stand still."""
        start_s, self.due_s = self.due_s, self.due_s + self._interval_s
        beacons = self._hostapd.beacons()
        frames = self._step(beacons, start_s) if busy else ()
        return chain(((start_s, beacon) for beacon in beacons), frames)

    def items(self):
        """The station dump, as of this moment."""
        self.before_poll()
        self.dumped_s = time.time()
        totals = self._now(1).astype(int).tolist()
        for (address, rate_mbps), values in zip(self._rates_mbps.items(), totals, strict=True):
            levels = {"backlog_bytes": (self._backlogs[address],), "rate_100kbps": round(10 * rate_mbps)}
            yield (
                address,
                Station(**dict(zip(TOTALS, values, strict=True)), **levels, joined_s=self._joined_s),
            )
        yield from self._idle.items()

    def _survey(self):
        self.before_poll()
        return int(1000 * (time.monotonic() - self._joined_s)), *self._now(2).astype(int).tolist()

    def _now(self, which):
        interval = self._interval
        before, after = interval[which]
        return before + (after - before) * np.clip((time.monotonic() - interval[0]) / self._interval_s, 0, 1)

    def _step(self, beacons, start_s):
        cell = self._cell
        for beacon in parse_each(LinkType.RADIOTAP, [(0, each, len(each)) for each in beacons[:1]]).beacons:
            ap = tuple(self._netdev.queues.get(ac, cell.scenario.ap_edca[ac]) for ac in ACS)
            cell.advertise(ParameterSet(beacon.edca, ap))
        with mock.patch.object(counters, "POLL_US", 0):
            step = cell.step()
        polled = step.frames.reports[-1].counters
        totals = np.array(
            [[getattr(polled.stations[at], key) or 0 for key in TOTALS] for at in self._rates_mbps]
        )
        survey = np.array([polled.survey.busy_ms, polled.survey.tx_ms])
        self._interval = start_s, (self._interval[1][1], totals), (self._interval[2][1], survey)
        self._backlogs = {address: station.backlog_bytes or 0 for address, station in polled.stations.items()}
        return _packets(
            step.frames[~np.isin(step.frames.kind, (BEACON, REPORT))], start_s - step.start_us / 1e6
        )


def _packets(frames, origin_s):
    """Each frame's time and its bytes. For speed, an A-MPDU is encoded only once."""
    differs = frames.kind != QOS_DATA
    differs[:1] = True
    for name in COLUMNS.keys() - {"sequence"}:
        differs[1:] |= np.diff(getattr(frames, name)) != 0
    starts = np.flatnonzero(differs).tolist()
    for packet, start, end in zip(encode(frames[differs]), starts, [*starts[1:], len(frames)], strict=False):
        at_s, data = origin_s + packet.time_us / 1e6, packet.radiotap + packet.padded()
        yield at_s, data
        at = len(packet.radiotap) + SEQUENCE_AT
        head, tail = data[:at], data[at + 2 :]
        for sequence in frames.sequence[start + 1 : end].tolist():
            yield at_s, head + (sequence << SEQUENCE_SHIFT).to_bytes(2, "little") + tail
