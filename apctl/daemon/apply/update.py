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
from apctl.hostapd.ledger import Ledger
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

    def in_progress(self, ledger: Ledger, target: ParameterSet) -> bool:
        recent = time.monotonic() - self._tried_s < CONFIRM_WITHIN_S + FIRST_RETRY_S
        return recent and (self._has_work(ledger, target) or bool(ledger.unconfirmed()))

    def is_due(self, ledger: Ledger, target: ParameterSet) -> bool:
        """Whether to write now."""
        now_s = time.monotonic()
        if not has_work(ledger, target.clients):
            self._check_on(ledger, now_s - self._set_s)
        if not self._has_work(ledger, target):
            self._attempt = self._attempt if ledger.unconfirmed() else None
            return False
        again = target == self._attempt and self.backs_off
        if now_s - self._tried_s < max(self._connection.heard_by_all_s, self._retry_s if again else 0.0):
            return False
        self._retry_s = min(2 * self._retry_s, LAST_RETRY_S) if again else FIRST_RETRY_S
        return True

    def wait_until_heard(self) -> None:
        time.sleep(max(0.0, self._set_s + self._connection.heard_by_all_s - time.monotonic()))

    def write(self, ledger: Ledger, target: ParameterSet, restoring: bool) -> bool:
        """False if the driver refused the queues, with which the clients' values were chosen to go."""
        queues = self._state.queues
        self._attempt = target
        try:
            if restoring:  # neither part may keep the other from being put back
                try:
                    self._write_clients(ledger, target.clients, restoring)
                finally:
                    queues.restore()
                return True
            if queues.has_work(target.ap):
                refusal = queues.refusal
                queues.write(target.ap, self._state.save)
                if queues.refusal != refusal:
                    return False
            self._write_clients(ledger, target.clients, restoring)
            return True
        except ApctlError:
            self.failures += 1
            self._connection.ask_again()
            raise
        finally:
            self._tried_s = time.monotonic()

    def post_restore(self, ledger: Ledger) -> None:
        self._writer(ledger, restoring=True).post(ledger.operator)

    def _has_work(self, ledger: Ledger, target: ParameterSet) -> bool:
        return has_work(ledger, target.clients) or self._state.queues.has_work(target.ap)

    def _check_on(self, ledger: Ledger, waited_s: float) -> None:
        if ledger.unconfirmed():
            if waited_s > CONFIRM_WITHIN_S:
                log.warning("%s: the beacons do not show the new values; writing them again", self._iface)
                self.failures += 1
                ledger.doubt(ledger.unconfirmed())
        elif self._reader.on_trust and waited_s > REASSERT_PERIOD_S:
            self._attempt = None
            ledger.suspect_reload()

    def _write_clients(self, ledger: Ledger, target: Edca, restoring: bool) -> None:
        if not has_work(ledger, target):
            return
        self._reader.before_write()
        try:
            self._writer(ledger, restoring).write(target)
        finally:
            self._set_s = time.monotonic()
            # A driver may fetch a beacon one interval before it reports sending it.
            self._reader.distrust_until(self._set_s + self._connection.interval_s)

    def _writer(self, ledger: Ledger, restoring: bool) -> Writer:
        if (ap := self._connection.ap) is None:
            raise HostapdError("hostapd cannot be reached")
        save = self._state.sync if restoring else self._state.save
        return Writer(ap, ledger, save, lambda: time.sleep(self._connection.heard_by_all_s))
