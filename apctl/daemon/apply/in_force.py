"""Finds out which windows are in force, from the best source there is, and enters them in the ledger."""

from __future__ import annotations

import logging
from enum import StrEnum
from typing import NamedTuple

from apctl.daemon.apply.connection import HostapdConnection
from apctl.daemon.listen.own_beacons import OwnBeacons
from apctl.dot11.edca import Edca, describe_change, windows_of
from apctl.hostapd.access_point import AccessPoint, Advert, ApStatus
from apctl.hostapd.control import HostapdError
from apctl.hostapd.ledger import Ledger, is_valid

log = logging.getLogger(__name__)

MIN_BEACON_WAIT_S = 2.0
BEACON_WAIT_INTERVALS = 5

AWAITING_BEACON = "waiting for a beacon"
WMM_OFF = "WMM is off, so there are no windows to steer: set wmm_enabled=1 in hostapd's configuration"
INVALID = "hostapd advertises a cwmin above its cwmax: correct its wmm_ac_* values"


class WmmSource(StrEnum):
    """In order of preference."""

    BEACON = "beacon"  # those the radio reports sending
    HOSTAPD = "hostapd"  # DUMP_BEACON
    CONFIG = "config"  # hostapd's file, which shows no change made by hand


class Finding(NamedTuple):
    ledger: Ledger | None
    current: bool = True  # False while a beacon that would say more is expected
    foreign: bool = False  # someone else has changed the windows
    problem: str | None = None


class Evidence:
    def __init__(self, iface: str, link: HostapdConnection, beacons: OwnBeacons) -> None:
        self.source: WmmSource | None = None
        self.waiting = False
        self._iface = iface
        self._link = link
        self._beacons = beacons
        self._valid_from_s = 0.0
        self._warned = False
        self._configured: Edca | None = None
        self._before_write: dict[int, Advert] = {}

    def distrust_until(self, monotonic_s: float) -> None:
        """Earlier beacons may be out of date."""
        self._valid_from_s = max(self._valid_from_s, monotonic_s)

    def before_write(self) -> None:
        self._before_write = self._beacons.adverts()

    def examine(self, ap: AccessPoint, status: ApStatus, ledger: Ledger | None) -> Finding:
        self.waiting = False
        if not status.enabled:  # hostapd keeps its values meanwhile, and takes new ones
            return self._on_trust(ledger, f"hostapd is not beaconing: its state is {status.state}")
        wait_s = max(MIN_BEACON_WAIT_S, BEACON_WAIT_INTERVALS * self._link.interval_s)
        if self._beacons.missing_for_s(self._link.since_s) < wait_s:
            return self._from_beacons(ledger, wait_s)
        if (advert := ap.dump_beacon()) is not None:
            self.source = WmmSource.HOSTAPD
            return self._enter(advert, ledger)
        return self._from_config(ap, ledger)

    def _from_beacons(self, ledger: Ledger | None, wait_s: float) -> Finding:
        latest = self._beacons.latest
        valid_from_s = max(self._valid_from_s, self._link.since_s)
        newest_s = max((sighting.at_s for sighting in latest.values()), default=0.0)
        recent = [sighting for sighting in latest.values() if sighting.at_s > newest_s - wait_s]
        best = max(recent, key=lambda each: (each.advert.edca is not None, each.at_s), default=None)
        if best is None or best.at_s < valid_from_s:
            self.waiting = True
            return Finding(ledger, current=False, problem=None if ledger else AWAITING_BEACON)
        self.source, self._configured = WmmSource.BEACON, None
        for bssid, sighting in latest.items():
            if ledger is not None and sighting.at_s >= valid_from_s:
                self._check_count(self._before_write.pop(bssid, None), sighting.advert, ledger)
        return self._enter(best.advert, ledger)

    def _check_count(self, before: Advert | None, after: Advert, ledger: Ledger) -> None:
        if before is None or before.edca == after.edca:
            return
        if before.parameter_set_count == after.parameter_set_count:
            log.debug("%s: new windows went out under the old parameter set count", self._iface)
            ledger.unannounced = True

    def _enter(self, advert: Advert, ledger: Ledger | None) -> Finding:
        if advert.edca is None:
            return self._on_trust(ledger, WMM_OFF)
        if not is_valid(advert.edca):
            return self._on_trust(ledger, INVALID)
        if ledger is None:
            return Finding(Ledger(advert.edca))
        if advert.edca != ledger.in_force and self.source == WmmSource.BEACON:
            self._link.hurry()  # a new channel may have brought new floors
            self._link.refresh()
        before = ledger.operator
        foreign = ledger.observe(advert.edca, self._link.floors)
        self._report(before, ledger.operator)
        return Finding(ledger, foreign=bool(foreign))

    def _from_config(self, ap: AccessPoint, ledger: Ledger | None) -> Finding:
        try:
            edca = ap.configured().edca
        except HostapdError as error:
            return self._on_trust(ledger, f"the radio's own beacons are not captured, and {error}")
        if edca is None or not is_valid(edca):
            return self._on_trust(ledger, WMM_OFF if edca is None else INVALID)
        if not self._warned and self._beacons.listened_s is not None:
            self._warned = True
            log.warning(
                "%s: the radio's own beacons are not captured, so a change made with hostapd_cli goes unseen",
                self._iface,
            )
        self.source = WmmSource.CONFIG
        before, self._configured = self._configured, edca
        if ledger is None:
            return Finding(Ledger(edca))
        if before is not None and before != edca:
            operator = ledger.operator
            ledger.reconfigured(before, edca)
            self._report(operator, ledger.operator)
        return self._on_trust(ledger, None)

    def _on_trust(self, ledger: Ledger | None, problem: str | None) -> Finding:
        if ledger is not None:
            ledger.take_on_trust()
        return Finding(ledger, problem=problem)

    def _report(self, before: Edca, after: Edca) -> None:
        if change := describe_change(windows_of(before), windows_of(after)):
            log.info("%s: the operator's values have changed: %s", self._iface, change)
