"""Brings the radio to a parameter set: in which order, how soon, and when to try again."""

from __future__ import annotations

import logging
import time

from apctl.daemon.apply.connection import HostapdConnection
from apctl.daemon.apply.in_force import WmmReader
from apctl.daemon.apply.state import RadioState
from apctl.dot11.edca import Edca, ParameterSet
from apctl.errors import ApctlError
from apctl.hostapd.control import HostapdError
from apctl.hostapd.ownership import Ownership
from apctl.hostapd.writer import Writer, has_work

log = logging.getLogger(__name__)

CONFIRM_WITHIN_S = 2.0
FIRST_RETRY_S = 1.0
LAST_RETRY_S = 60.0
REASSERT_PERIOD_S = 30.0  # without beacons, a reload of hostapd can go unseen for this long


class Updater:
    def __init__(self, iface: str, connection: HostapdConnection, reader: WmmReader, state: RadioState):
        self.failures = 0
        self.backs_off = True  # between tries of the same target
        self._iface = iface
        self._connection = connection
        self._reader = reader
        self._state = state
        self._attempt: ParameterSet | None = None  # the target of the last write, until it is confirmed
        self._tried_s = self._set_s = 0.0  # the last write of any kind, and the last to hostapd
        self._retry_s = 0.0

    def in_progress(self, ownership: Ownership, target: ParameterSet) -> bool:
        recent = time.monotonic() - self._tried_s < CONFIRM_WITHIN_S + FIRST_RETRY_S
        return recent and (self._has_work(ownership, target) or bool(ownership.unconfirmed()))

    def is_due(self, ownership: Ownership, target: ParameterSet) -> bool:
        """Whether to write now."""
        now_s = time.monotonic()
        if not has_work(ownership, target.clients):
            self._check_on(ownership, now_s - self._set_s)
        if not self._has_work(ownership, target):
            self._attempt = self._attempt if ownership.unconfirmed() else None
            return False
        again = target == self._attempt and self.backs_off
        if now_s - self._tried_s < max(self._connection.heard_by_all_s, self._retry_s if again else 0.0):
            return False
        self._retry_s = min(2 * self._retry_s, LAST_RETRY_S) if again else FIRST_RETRY_S
        return True

    def wait_until_heard(self) -> None:
        time.sleep(max(0.0, self._set_s + self._connection.heard_by_all_s - time.monotonic()))

    def write(self, ownership: Ownership, target: ParameterSet, restoring: bool) -> bool:
        """False if the driver refused the queues, with which the clients' values were chosen to go."""
        queues = self._state.queues
        self._attempt = target
        try:
            if restoring:  # neither part may keep the other from being put back
                try:
                    self._write_clients(ownership, target.clients, restoring)
                finally:
                    queues.restore()
                return True
            if queues.has_work(target.ap):
                refusal = queues.refusal
                queues.write(target.ap, self._state.save)
                if queues.refusal != refusal:
                    return False
            self._write_clients(ownership, target.clients, restoring)
            return True
        except ApctlError:
            self.failures += 1
            self._connection.ask_again()
            raise
        finally:
            self._tried_s = time.monotonic()

    def post_restore(self, ownership: Ownership) -> None:
        self._writer(ownership, restoring=True).post(ownership.operator)

    def _has_work(self, ownership: Ownership, target: ParameterSet) -> bool:
        return has_work(ownership, target.clients) or self._state.queues.has_work(target.ap)

    def _check_on(self, ownership: Ownership, waited_s: float) -> None:
        if ownership.unconfirmed():
            if waited_s > CONFIRM_WITHIN_S:
                log.warning("%s: the beacons do not show the new values; writing them again", self._iface)
                self.failures += 1
                ownership.doubt(ownership.unconfirmed())
        elif self._reader.on_trust and waited_s > REASSERT_PERIOD_S:
            self._attempt = None
            ownership.suspect_reload()

    def _write_clients(self, ownership: Ownership, target: Edca, restoring: bool) -> None:
        if not has_work(ownership, target):
            return
        self._reader.before_write()
        try:
            self._writer(ownership, restoring).write(target)
        finally:
            self._set_s = time.monotonic()
            # A driver may fetch a beacon one interval before it reports sending it.
            self._reader.distrust_until(self._set_s + self._connection.interval_s)

    def _writer(self, ownership: Ownership, restoring: bool) -> Writer:
        if (ap := self._connection.ap) is None:
            raise HostapdError("hostapd cannot be reached")
        save = self._state.sync if restoring else self._state.save
        return Writer(ap, ownership, save, lambda: time.sleep(self._connection.heard_by_all_s))
