"""Finds out which WMM values are in force, from the best source there is, and enters them in `Ownership`."""

from __future__ import annotations

import logging
from enum import StrEnum
from typing import NamedTuple

from apctl.daemon.apply.connection import HostapdConnection
from apctl.daemon.listen.own_beacons import OwnBeacons
from apctl.dot11.edca import Edca, ParameterSet, describe_parameters
from apctl.hostapd.access_point import AccessPoint, Advert, ApStatus
from apctl.hostapd.ownership import Ownership, is_valid

log = logging.getLogger(__name__)

MIN_BEACON_WAIT_S = 2.0
BEACON_WAIT_INTERVALS = 5

AWAITING_BEACON = "waiting for a beacon"
WMM_OFF = "WMM is off, so there is nothing to steer: set wmm_enabled=1 in hostapd's configuration"
INVALID = "hostapd advertises a cwmin above its cwmax: correct its wmm_ac_* values"


class WmmSource(StrEnum):
    """In order of preference."""

    BEACON = "beacon"  # those the radio reports sending
    HOSTAPD = "hostapd"  # DUMP_BEACON
    CONFIG = "config"  # hostapd's file, which shows no change made by hand


class WmmReading(NamedTuple):
    ownership: Ownership | None
    current: bool = True  # False while a beacon that would say more is expected
    foreign: bool = False  # someone else has changed the values
    problem: str | None = None


class WmmReader:
    def __init__(self, iface: str, connection: HostapdConnection, beacons: OwnBeacons) -> None:
        self.source: WmmSource | None = None
        self.waiting = False  # for a beacon
        self.on_trust = False  # the last reading could not have shown a reload of hostapd
        self.beacons_absent = False  # the monitor has been up for long enough, and showed none
        self._iface = iface
        self._connection = connection
        self._beacons = beacons
        self._valid_from_s = 0.0
        self._before_write: dict[int, Advert] = {}

    def distrust_until(self, monotonic_s: float) -> None:
        """Earlier beacons may be out of date."""
        self._valid_from_s = max(self._valid_from_s, monotonic_s)

    def before_write(self) -> None:
        self._before_write = self._beacons.adverts()

    def read(self, ap: AccessPoint, status: ApStatus, ownership: Ownership | None) -> WmmReading:
        self.waiting = self.on_trust = False
        if not status.enabled:  # hostapd keeps its values meanwhile, and takes new ones
            return self._trust(ownership, f"hostapd is not beaconing: its state is {status.state}")
        wait_s = max(MIN_BEACON_WAIT_S, BEACON_WAIT_INTERVALS * self._connection.interval_s)
        missing_s = self._beacons.missing_for_s(self._connection.since_s)
        # A driver that showed none before is not waited for each time that the monitor comes up.
        if missing_s < wait_s and (self._beacons.latest or not self.beacons_absent):
            return self._from_beacons(ownership, wait_s)
        self.beacons_absent |= missing_s != float("inf")
        self._before_write = {}
        if (advert := ap.dump_beacon()) is not None:
            self.source = WmmSource.HOSTAPD
            return self._enter(advert, ownership)
        return self._from_config(ownership)

    @property
    def _configured(self) -> Edca | None:
        edca = self._connection.config.edca if self._connection.config else None
        return edca if edca and is_valid(edca) else None

    def _from_beacons(self, ownership: Ownership | None, wait_s: float) -> WmmReading:
        latest = self._beacons.latest
        valid_from_s = max(self._valid_from_s, self._connection.since_s)
        newest_s = max((sighting.at_s for sighting in latest.values()), default=0.0)
        recent = [sighting for sighting in latest.values() if sighting.at_s > newest_s - wait_s]
        best = max(recent, key=lambda each: (each.advert.edca is not None, each.at_s), default=None)
        if best is None or best.at_s < valid_from_s:
            self.waiting = True
            return WmmReading(ownership, current=False, problem=None if ownership else AWAITING_BEACON)
        self.source, self.beacons_absent = WmmSource.BEACON, False
        for bssid, sighting in latest.items():
            if ownership is not None and sighting.at_s >= valid_from_s:
                self._check_count(self._before_write.pop(bssid, None), sighting.advert, ownership)
        return self._enter(best.advert, ownership)

    def _check_count(self, before: Advert | None, after: Advert, ownership: Ownership) -> None:
        ap = self._connection.ap
        if before is None or before.edca == after.edca or (ap is not None and ap.nudges_work is False):
            return
        if before.parameter_set_count == after.parameter_set_count:
            log.debug("%s: new values went out under the old parameter set count", self._iface)
            ownership.unannounced = True

    def _enter(self, advert: Advert, ownership: Ownership | None) -> WmmReading:
        if advert.edca is None:
            return self._trust(ownership, WMM_OFF)
        if not is_valid(advert.edca):
            return self._trust(ownership, INVALID)
        if ownership is None:
            return WmmReading(Ownership(advert.edca, self._configured))
        if advert.edca != ownership.in_force:  # a new channel may have brought new limits
            ap = self._connection.ap
            self._connection.ask_again()
            if self._connection.refresh()[0] is not ap:
                return WmmReading(ownership, current=False)
        before = ownership.operator
        foreign = ownership.observe(advert.edca, self._connection.regulation.seen, self._configured)
        self._report(before, ownership.operator)
        return WmmReading(ownership, foreign=bool(foreign))

    def _from_config(self, ownership: Ownership | None) -> WmmReading:
        self.on_trust = True
        config, edca = self._connection.config, self._configured
        if config is None:
            unknown = f"no beacon of this radio has been captured, and {self._connection.config_problem}"
            return self._trust(ownership, None if ownership else unknown)
        self.source = WmmSource.CONFIG
        if edca is None:
            return self._trust(ownership, WMM_OFF if config.edca is None else INVALID)
        if ownership is None:
            return WmmReading(Ownership(edca, edca))
        before = ownership.operator
        ownership.reconfigure(edca)
        self._report(before, ownership.operator)
        return self._trust(ownership, None)

    def _trust(self, ownership: Ownership | None, problem: str | None) -> WmmReading:
        if ownership is not None:
            ownership.take_on_trust()
        return WmmReading(ownership, problem=problem)

    def _report(self, before: Edca, after: Edca) -> None:
        if before != after:
            changes = describe_parameters(ParameterSet(before), ParameterSet(after))
            log.info("%s: the operator's values have changed: %s", self._iface, changes)
