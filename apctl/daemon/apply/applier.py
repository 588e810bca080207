"""Grants the loop's requests as far as is safe, and gives the operator's values back.

It runs in a thread of its own, so that a slow hostapd, driver or disk never delays a decision. The loop
hands it a `Request` and reads a `View`.
"""

from __future__ import annotations

import logging
import time
from contextlib import suppress
from pathlib import Path

from apctl.daemon.apply.connection import HostapdConnection
from apctl.daemon.apply.in_force import WmmReader
from apctl.daemon.apply.messages import Request, View
from apctl.daemon.apply.other_bsses import OtherBsses
from apctl.daemon.apply.saved import CannotSave
from apctl.daemon.apply.state import RadioState
from apctl.daemon.apply.update import Updater
from apctl.daemon.listen.own_beacons import OwnBeacons
from apctl.daemon.process.logs import log_change
from apctl.dot11.edca import ALL_KNOBS, Knob, ParameterSet
from apctl.errors import ApctlError
from apctl.hostapd.access_point import AccessPoint, ApStatus
from apctl.hostapd.control import HostapdError, HostapdGone
from apctl.hostapd.ownership import Ownership
from apctl.hostapd.sockets import split_link
from apctl.hostapd.writer import Refused, advertisable, has_work

log = logging.getLogger(__name__)

SUSPEND_AFTER_PROBLEM_S = 1.0
SUSPEND_AFTER_REFUSAL_S = 60.0
SUSPEND_AFTER_FULL_DISK_S = 5.0

RECOVERING = "an earlier apctl did not finish"


class Applier:
    def __init__(
        self, iface: str, connection: HostapdConnection, beacons: OwnBeacons, state: RadioState, dry_run: bool
    ) -> None:
        self.connection = connection
        self.request = self._request = Request(None, RECOVERING)  # the loop's latest, and this step's
        self._iface = iface
        self._state = state
        self._dry_run = dry_run
        self._reader = WmmReader(iface, connection, beacons)
        self._updater = Updater(iface, connection, self._reader, state)
        self._others = OtherBsses(iface, connection)
        self._logged: ParameterSet | None = None  # what the log last said is in force
        self._suspension: tuple[float, str | None] = (0.0, None)  # until when not to steer, and why
        self._absent = False  # no hostapd listens
        self._changes = 0
        self.view = View(steering=self.must_restore)
        connection.on_station = self._note_station

    @property
    def must_restore(self) -> bool:
        return self._state.touched and not self._dry_run

    @property
    def expects_news(self) -> bool:
        """Whether a step soon would get further."""
        ownership = self._state.ownership
        if self.view.status is None or self._dry_run or ownership is None:
            return self._reader.waiting
        return self._updater.in_progress(ownership, self._target(ownership))

    def step(self) -> None:
        self._request = self.request
        try:
            problem = self._apply()
        except ApctlError as error:
            problem = str(error)
        self._state.sync()
        before, self.view = self.view, self._view(problem)
        for sentence in self.view.left_out:
            if sentence not in before.left_out:
                log.warning("%s: %s", self._iface, sentence, extra={"kind": sentence.split()[0]})

    def begin_stopping(self, reason: str) -> None:
        """From now on only restore, after one more look for a last change by the operator."""
        self.request = self._request = Request(None, reason)
        self._updater.backs_off = False
        self._reader.distrust_until(time.monotonic())
        self.connection.ask_again()

    def finish(self) -> bool:
        """Restore without waiting for a beacon. Returns whether nothing of apctl's is in force any more."""
        self._request = Request(None, self._request.reason)
        for attempt in (self._restore_on_trust, self._state.queues.restore):
            try:
                if self.must_restore:
                    attempt()
            except ApctlError as error:
                log.warning("%s: %s", self._iface, error)
        self._state.sync()
        self.connection.close()
        if self.must_restore and not self._steering:
            log.info(
                "%s: hostapd has taken the radio down; the saved values stay for its return", self._iface
            )
        return not self._steering

    @property
    def _steering(self) -> bool:
        """A radio that hostapd has taken down advertises nothing, whatever it may bring back with it."""
        return self.must_restore and (self._state.queues.touched or not self._absent)

    def _restore_on_trust(self) -> None:
        try:
            self._refresh()
            if (ownership := self._state.ownership) is not None:
                if has_work(ownership, ownership.operator):
                    self._updater.wait_until_heard()
                    self._write(ownership, self._operator(ownership))
                ownership.take_on_trust()
        except HostapdGone:
            pass
        except HostapdError:
            ownership, hostapd = self._state.ownership, self._state.hostapd
            if ownership is not None and hostapd is not None and not hostapd.has_ended():
                with suppress(HostapdError):
                    self._updater.post_restore(ownership)
            raise

    def _refresh(self) -> tuple[AccessPoint, ApStatus]:
        state = self._state
        self._absent = False
        try:
            ap, status = self.connection.refresh(state.hostapd if state.touched else None)
        except HostapdGone:
            self._absent = True
            self._others.forget_stations()
            state.lose_hostapd()
            raise
        state.follow(ap.instance)
        if status.enabled and self.connection.bsses:
            state.queues.follow(ap, self.connection)
        return ap, status

    def _apply(self) -> str | None:
        state = self._state
        ap, status = self._refresh()
        was_touched = state.wmm_touched
        reading = self._reader.read(ap, status, state.ownership)
        if (ownership := reading.ownership) is None:
            if not self._dry_run:
                state.queues.restore()
            return reading.problem
        state.ownership = ownership
        if reading.foreign and was_touched and ap.others:
            ownership.unannounced = True  # hostapd told only its first BSS, and the rest still have apctl's
        if not state.touched or (reading.foreign and self._logged is not None):
            self._logged = ParameterSet(ownership.in_force, state.queues.in_force)
        problem = reading.problem or self._obstacle(ap, ownership)
        if problem is not None and self._request.parameters is not None:
            self._suspend(SUSPEND_AFTER_PROBLEM_S, problem)
        if reading.current and not self._dry_run:
            if problem is None:
                self._others.probe(ap, ownership)
            self._act(ap, ownership)
        return problem or self._suspended()

    def _obstacle(self, ap: AccessPoint, ownership: Ownership) -> str | None:
        name = split_link(self._iface)[0]
        if all(bss.name != name for bss in self.connection.bsses):
            gone = f"hostapd no longer runs {name} on this radio"
            if not self.must_restore:  # the radio was reached through another of its BSSs
                self.connection.close()
                raise HostapdGone(gone)
            return gone
        if any(params.cwmin == 0 for params in ownership.operator):
            return "a wmm_ac_*_cwmin of 0 makes Linux clients ignore all the windows: set it to 1 or more"
        return self._others.obstacle(ap)

    def _suspend(self, seconds: float, why: str) -> None:
        self._suspension = max(self._suspension[0], time.monotonic() + seconds), why

    def _suspended(self) -> str | None:
        until_s, why = self._suspension
        return why if time.monotonic() < until_s else None

    def _operator(self, ownership: Ownership) -> ParameterSet:
        return ParameterSet(ownership.operator, self._state.queues.operator)

    def _target(self, ownership: Ownership) -> ParameterSet:
        wanted, limits = self._request.parameters, self.connection.regulation.limits
        if wanted is None or self._suspended():
            return self._operator(ownership)
        return ParameterSet(
            advertisable(wanted.clients, ownership.operator, limits.clients if limits else None),
            self._state.queues.settable(wanted.ap, limits.ap if limits else None),
        )

    def _act(self, ap: AccessPoint, ownership: Ownership) -> None:
        queues = self._state.queues
        if self._outdated() or not self._updater.is_due(ownership, self._target(ownership)):
            return
        if queues.has_work(self._target(ownership).ap) and self.connection.bsses:
            queues.follow(ap, self.connection, look=True)
        try:
            if not self._outdated():
                self._write(ownership, self._target(ownership))
        except CannotSave as error:
            self._suspend(SUSPEND_AFTER_FULL_DISK_S, str(error))
        except Refused as error:
            self._suspend(SUSPEND_AFTER_REFUSAL_S, str(error))

    def _outdated(self) -> bool:
        """A request names every value, so an outdated one would undo what the operator has just set."""
        basis = self._request.basis
        return basis is not None and not self._suspended() and basis != self._view(None).basis

    def _write(self, ownership: Ownership, target: ParameterSet) -> None:
        request, restoring = self._request, target == self._operator(ownership)
        before = self._logged or ParameterSet(ownership.in_force, self._state.queues.in_force)
        if not self._updater.write(ownership, target, restoring):
            return
        if target != before or self._logged is None:
            self._changes += 1
            reason = (self._suspended() if request.parameters else None) or request.reason
            if restoring and self._logged is None:
                reason = RECOVERING
            log_change(self._iface, before, target, reason, None if restoring else request.gain, restoring)
        self._logged = target

    def _note_station(self, socket: Path, address: str, joined: bool) -> None:
        self._others.note_station(socket, address, joined, self._state.wmm_touched)

    def _view(self, problem: str | None) -> View:
        connection, ownership, queues = self.connection, self._state.ownership, self._state.queues
        beaconing = connection.status is not None and connection.status.enabled
        left_out = self._others.left_out
        if beaconing and ownership is not None and not queues.tunable:
            left_out.append(f"the AP's own queues are left alone: {queues.unknown or queues.refusal}")
        uninformed = ownership is None and connection.config is None and self._reader.on_trust
        return View(
            problem=problem,
            request=self._request,
            status=connection.status,
            bsses=connection.bsses,
            since_s=connection.since_s,
            regulation=connection.regulation.limits,
            operator=self._operator(ownership) if ownership else None,
            in_force=ParameterSet(ownership.in_force, queues.in_force) if ownership else None,
            ap_known=queues.unknown is None,
            tunable=ALL_KNOBS if queues.tunable else ALL_KNOBS - {Knob.AP},
            unsteered=frozenset(bss.bssid for bss in self._others.unsteered),
            left_out=tuple(left_out),
            source=self._reader.source if ownership else None,
            needs_beacons=beaconing
            and ownership is None
            and (self._reader.waiting or uninformed)
            and not self._reader.beacons_absent,
            steering=self._steering,
            changes=self._changes,
            write_failures=self._updater.failures,
            station_events=connection.station_events,
        )
