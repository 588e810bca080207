"""Polls the driver from threads of its own, since any question to it can block for seconds."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable

from apctl.core.facts import RadioFacts
from apctl.errors import ApctlError
from apctl.radio.counters import StationTotals, Total, busy_share, read_rts_counters
from apctl.radio.nl80211 import Interface, Kind, Nl80211

log = logging.getLogger(__name__)

MIN_PERIOD_S = 1.0
BUSY_PERIOD_S = 2.0
IDLE_PERIOD_S = 30.0
SURVEY_PERIOD_S = 5.0
SLOW_SURVEY_S = 0.5  # a survey this slow holds the radio's lock, and so stalls hostapd too
SLOW_SURVEY_REST_S = 600.0
STALE_AFTER_S = 120.0
# A long station list is polled less often: at most these shares of a core go to it.
_ROUTINE_CPU_SHARE = 0.005
_PROMPTED_CPU_SHARE = 0.02

NOBODY = RadioFacts(stations={})


class Poller:
    def __init__(self, open_radio: Callable[[], Nl80211], ap: Interface) -> None:
        self._open_radio = open_radio
        self._ap = ap
        self._names: frozenset[str] = frozenset()
        self._busy = threading.Event()
        self._prompt = threading.Event()
        self._stopping = threading.Event()
        self._latest: tuple[float, RadioFacts] | None = None
        self._survey: tuple[float, float | None] = (0.0, None)
        self._stations = StationTotals()
        self._rts = Total(), Total()
        self.interface: Interface | None = ap  # as last seen; None while it does not exist

    def start(self) -> None:
        for poll in (self._poll_stations, self._poll_survey):
            threading.Thread(target=self._keep_running, args=(poll,), daemon=True).start()

    def stop(self) -> None:
        for event in (self._stopping, self._prompt, self._busy):
            event.set()

    def facts(self) -> RadioFacts | None:
        """The same object until there is news; None while nobody knows who is associated."""
        latest = self._latest
        return latest[1] if latest and time.monotonic() - latest[0] < STALE_AFTER_S else None

    def watch(self, names: frozenset[str]) -> None:
        """Name the BSSs whose stations are wanted."""
        if names != self._names:
            self._names = names
            self.prompt()

    def set_busy(self, busy: bool) -> None:
        if busy and not self._busy.is_set():
            self._busy.set()
            self.prompt()
        elif not busy:
            self._busy.clear()

    def prompt(self) -> None:
        """Poll as soon as is allowed, because a station has come or gone."""
        self._prompt.set()

    def _keep_running(self, poll: Callable[[Nl80211], None]) -> None:
        while not self._stopping.is_set():
            try:
                with self._open_radio() as radio:
                    poll(radio)
            except Exception as error:  # whatever a driver's answer does to pyroute2, try afresh
                log.warning("the driver cannot be polled: %s", error)
                self._stopping.wait(BUSY_PERIOD_S)

    def _poll_stations(self, radio: Nl80211) -> None:
        while not self._stopping.is_set():
            self._prompt.clear()
            started_cpu_s = time.thread_time()
            self._dump(radio)
            cost_s = time.thread_time() - started_cpu_s
            period_s = BUSY_PERIOD_S if self._busy.is_set() else IDLE_PERIOD_S
            period_s = min(max(period_s, cost_s / _ROUTINE_CPU_SHARE), STALE_AFTER_S / 2)
            rest_s = min(max(MIN_PERIOD_S, cost_s / _PROMPTED_CPU_SHARE), period_s)
            self._stopping.wait(rest_s)
            self._prompt.wait(period_s - rest_s)

    def _dump(self, radio: Nl80211) -> None:
        interfaces = radio.interfaces()
        self.interface = next((each for each in interfaces if each.name == self._ap.name), None)
        dump = {}
        for interface in interfaces:
            # The stations of a VLAN or a 4-address link are listed under an interface of their own.
            ours = interface.name in self._names or interface.kind == Kind.AP_VLAN
            if ours and interface.wiphy == self._ap.wiphy:
                dump.update(radio.stations(interface.index))
        now_s = time.monotonic()
        elapsed_s = now_s - self._latest[0] if self._latest else 0.0
        answered, failed = read_rts_counters(self._ap.phy)
        surveyed_s, busy = self._survey
        facts = RadioFacts(
            stations=self._stations.update(dump, elapsed_s),
            survey_busy=busy if now_s - surveyed_s < 2 * SURVEY_PERIOD_S else None,
            ap_rts_answered=self._rts[0].update(answered, elapsed_s),
            ap_rts_failed=self._rts[1].update(failed, elapsed_s),
        )
        self._latest = now_s, facts

    def _poll_survey(self, radio: Nl80211) -> None:
        before, before_s = None, 0.0
        while self._busy.wait() and not self._stopping.is_set():
            started_s = time.monotonic()
            try:
                survey = radio.survey(self.interface.index) if self.interface else None
            except ApctlError:
                survey = None
            now_s = time.monotonic()
            self._survey = now_s, busy_share(before, survey, now_s - before_s)
            before, before_s = survey, now_s
            worthwhile = survey is not None and now_s - started_s < SLOW_SURVEY_S
            self._stopping.wait(SURVEY_PERIOD_S if worthwhile else SLOW_SURVEY_REST_S)
