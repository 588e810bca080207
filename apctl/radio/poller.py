"""Polls the driver's counters from a thread of its own, since any question to it can block for seconds."""

from __future__ import annotations

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from typing import NamedTuple

from apctl.dot11.radio import Counters, StationCounters, Survey
from apctl.errors import ApctlError
from apctl.hostapd.access_point import Bss
from apctl.radio.counters import StationTotals, SurveyTotals, Total, read_rts_counters
from apctl.radio.dumps import StationReading
from apctl.radio.links import LinkStations
from apctl.radio.nl80211 import Interface, InterfaceType, Nl80211, RadioError

log = logging.getLogger(__name__)

BUSY_PERIOD_S = 1.0  # also the shortest
IDLE_PERIOD_S = 3.0
INTERFACES_PERIOD_S = 60.0  # they are also listed when a station or a BSS comes or goes
BUSY_PACKETS_PER_S = 40  # less than one call
STAY_BUSY_S = 5.0
SLOW_SURVEY_S = 0.5  # a survey this slow holds the radio's lock, and so stalls hostapd too
SLOW_SURVEY_REST_S = 600.0
EMPTY_SURVEY_REST_S = 60.0
FAILURES_UNTIL_UNCOUNTED = 3
MAX_DELAY_SHARE = 0.05  # of the time since the last poll
_MAX_WAITING_POLLS = 64


class Poll(NamedTuple):
    at_s: float  # on the monotonic clock
    counters: Counters


class RadioSummary(NamedTuple):
    """What the daemon itself wants to know of the latest poll."""

    associated: int | None = None
    survey_busy: float | None = None
    ap_rts_answered: int | None = None
    ap_rts_failed: int | None = None
    busy: bool = False  # there is traffic
    uncounted: bool = False  # the counters miss much of the traffic, so they cannot show contention


class Poller:
    def __init__(
        self, open_radio: Callable[[], Nl80211], ap: Interface, on_poll: Callable[[], None] = lambda: None
    ) -> None:
        self.interface: Interface | None = ap  # as last seen; None while it does not exist
        self.summary = RadioSummary()
        self._open_radio = open_radio
        self._ap = ap
        self._on_poll = on_poll
        self._scope: tuple[tuple[Bss, ...], int | None] = (), None
        self._wanted_often = False
        self._prompt = threading.Event()
        self._stopping = False
        self._failures = 0  # in a row
        self._took_s: float | None = None  # the last dump, unless it was left out
        self._polls: deque[Poll] = deque(maxlen=_MAX_WAITING_POLLS)
        self._listed: list[Interface] = []
        self._links: dict[Bss, LinkStations] = {}
        self._stations, self._survey, self._rts = StationTotals(), SurveyTotals(), (Total(), Total())
        self._before: Mapping[int, StationCounters] = {}
        self._polled_s = self._busy_until_s = self._list_at_s = self._survey_at_s = 0.0

    def start(self) -> None:
        threading.Thread(target=self._keep_running, name="poller", daemon=True).start()

    def stop(self) -> None:
        self._stopping = True
        self._prompt.set()

    def take(self) -> list[Poll]:
        """The polls since the last call, oldest first."""
        return [self._polls.popleft() for _ in range(len(self._polls))]

    def watch(self, bsses: tuple[Bss, ...], freq_mhz: int | None) -> None:
        """Name the BSSs whose stations are wanted, and their channel."""
        if (bsses, freq_mhz) != self._scope:
            self._scope = bsses, freq_mhz
            self.prompt()

    def set_busy(self, busy: bool) -> None:
        """Poll at the busy rate even if the counters show no traffic."""
        began, self._wanted_often = busy and not self._wanted_often, busy
        if began and not self.summary.busy:
            self.prompt()

    def prompt(self) -> None:
        """Poll as soon as is allowed, because a station has come or gone."""
        self._prompt.set()

    def _keep_running(self) -> None:
        while not self._stopping:
            try:
                with self._open_radio() as radio:
                    self._list_at_s = 0.0
                    self._keep_polling(radio)
            except Exception as error:  # whatever a driver answers, try afresh
                log.warning("the driver cannot be polled: %s", error)
                self._failures += 1
                if self._failures >= FAILURES_UNTIL_UNCOUNTED:
                    self.summary = self.summary._replace(uncounted=True)
                time.sleep(BUSY_PERIOD_S)

    def _keep_polling(self, radio: Nl80211) -> None:
        first = True
        while not self._stopping:
            prompted = self._prompt.is_set()
            self._prompt.clear()
            bsses, freq_mhz = self._scope
            listing = prompted or not bsses or time.monotonic() >= self._list_at_s
            if listing:
                self._list_interfaces(radio, bsses)
            if not bsses:
                self._prompt.wait(IDLE_PERIOD_S)
                continue
            try:
                self._poll(radio, freq_mhz, listing)
            except RadioError:
                if listing:
                    raise
                self._list_at_s = 0.0  # an interface may have gone
                continue
            # The first poll is only something to count from.
            busy, first = first or self.summary.busy or self._wanted_often, False
            if busy or self._prompt.wait(IDLE_PERIOD_S):
                time.sleep(max(0.0, self._polled_s + BUSY_PERIOD_S - time.monotonic()))

    def _list_interfaces(self, radio: Nl80211, bsses: tuple[Bss, ...]) -> None:
        interfaces = radio.interfaces()
        self.interface = next((each for each in interfaces if each.name == self._ap.name), None)
        of_phy = [each for each in interfaces if each.wiphy == self._ap.wiphy]
        ours = [each for each in of_phy if any(each.name == bss.name for bss in bsses)]
        # A VLAN or a 4-address link has its stations under an interface of its own, with its AP's address.
        addresses = {each.address for each in ours}
        self._listed = ours + [
            each for each in of_phy if each.kind == InterfaceType.AP_VLAN and each.address in addresses
        ]
        self._links = {
            bss: self._links.get(bss) or LinkStations(self._ap.phy, bss)
            for bss in bsses
            if bss.link_id is not None
        }
        self._list_at_s = time.monotonic() + INTERFACES_PERIOD_S

    def _poll(self, radio: Nl80211, freq_mhz: int | None, listing: bool) -> None:
        survey = self._read_survey(radio, freq_mhz)
        asked_s = time.monotonic()
        dumps = {interface.name: radio.stations(interface.index) for interface in self._listed}
        took_s = time.monotonic() - asked_s
        now_s = asked_s + took_s / 2
        elapsed_s, self._polled_s = now_s - self._polled_s, now_s
        # Nobody can say when a dump that was held up was true, and a wrong time makes every rate wrong.
        # The totals run on, so the next poll makes up for it.
        held_up = self._took_s is not None and took_s - self._took_s > MAX_DELAY_SHARE * elapsed_s
        self._took_s = None if held_up else took_s
        spread: set[int] = set()
        for bss, link in self._links.items():
            dumps[bss.name] = link.select(dumps.get(bss.name, {}))
            spread |= link.spread
        readings: dict[int, StationReading] = {}
        for dump in dumps.values():
            readings.update(dump)
        stations = self._stations.update(readings, elapsed_s)
        # What a client sent on another link says nothing of this one, so only its frames can count.
        told = {**stations, **dict.fromkeys(spread, StationCounters())} if spread else stations
        if not held_up:
            self._polls.append(Poll(now_s, Counters(told, survey)))
        self._summarise(stations, spread, elapsed_s, listing)
        self._failures = 0
        self._on_poll()

    def _summarise(
        self, stations: Mapping[int, StationCounters], spread: set[int], elapsed_s: float, listing: bool
    ) -> None:
        received = sent = uncounted = 0
        for address, now in stations.items():
            if (before := self._before.get(address, now)) is not now:
                step = max((now.rx_packets or 0) - (before.rx_packets or 0), 0)
                received += step
                uncounted += step if address in spread else 0
                sent += max((now.tx_packets or 0) - (before.tx_packets or 0), 0)
        self._before = stations
        if received + sent >= BUSY_PACKETS_PER_S * elapsed_s:
            self._busy_until_s = self._polled_s + STAY_BUSY_S
        has_rts = listing or self.summary.ap_rts_answered is not None
        answered, failed = read_rts_counters(self._ap.phy) if has_rts else (None, None)
        self.summary = RadioSummary(
            associated=len(stations),
            survey_busy=self._survey.busy_share,
            ap_rts_answered=self._rts[0].update(answered, elapsed_s),
            ap_rts_failed=self._rts[1].update(failed, elapsed_s),
            busy=self._polled_s < self._busy_until_s,
            uncounted=uncounted >= BUSY_PACKETS_PER_S * elapsed_s
            or (bool(stations) and all(each.rx_bytes is None for each in stations.values())),
        )

    def _read_survey(self, radio: Nl80211, freq_mhz: int | None) -> Survey | None:
        started_s, raw = time.monotonic(), None
        if self._listed and started_s >= self._survey_at_s:
            try:
                raw = radio.survey(self._listed[0].index, freq_mhz)
            except ApctlError:
                raw = None
            if time.monotonic() - started_s >= SLOW_SURVEY_S:
                self._survey_at_s = started_s + SLOW_SURVEY_REST_S
            elif raw is None:
                self._survey_at_s = started_s + EMPTY_SURVEY_REST_S
        return self._survey.update(raw, time.monotonic())
