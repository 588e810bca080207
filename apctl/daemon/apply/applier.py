"""Looks after hostapd's windows: learns the operator's, writes apctl's, and gives the operator's back.

It runs in a thread of its own, so that a slow hostapd or disk never delays a decision. The loop
hands it a `Request` and reads a `View`.
"""

from __future__ import annotations

import logging
import time
from contextlib import suppress

from apctl.daemon.apply.connection import HostapdConnection
from apctl.daemon.apply.in_force import Evidence, WmmSource
from apctl.daemon.apply.messages import Basis, Request, View
from apctl.daemon.apply.saved import CannotSave, Saved, StateFile
from apctl.daemon.listen.own_beacons import OwnBeacons
from apctl.daemon.process.logs import log_change
from apctl.dot11.edca import Knob, ParameterSet, Windows, windows_of
from apctl.errors import ApctlError
from apctl.hostapd.access_point import AccessPoint
from apctl.hostapd.control import HostapdError, HostapdGone
from apctl.hostapd.ledger import Ledger
from apctl.hostapd.writer import Refused, Writer, advertisable, has_work, nudge_step

log = logging.getLogger(__name__)

CONFIRM_WITHIN_S = 2.0
FIRST_RETRY_S = 1.0
LAST_RETRY_S = 60.0
REASSERT_PERIOD_S = 30.0  # without beacons, a reload of hostapd can go unseen for this long
REST_AFTER_REFUSAL_S = 60.0
REST_AFTER_FULL_DISK_S = 5.0

RECOVERING = "an earlier apctl did not finish"


class Applier:
    def __init__(
        self, iface: str, link: HostapdConnection, beacons: OwnBeacons, file: StateFile, dry_run: bool
    ) -> None:
        self.link = link
        self.request = self._request = Request(None, RECOVERING)  # the loop's latest, and this step's
        self._iface = iface
        self._file = file
        self._dry_run = dry_run
        self._evidence = Evidence(iface, link, beacons)
        self._books = file.load()
        self._announced: Windows | None = None  # what the log last said is in force
        self._attempt: Windows | None = None  # the target of the last write
        self._written_s = 0.0
        self._retry_s = 0.0
        self._rest: tuple[float, str | None] = (0.0, None)  # until when not to steer, and why
        self._changes = self._failures = 0
        self._in_a_hurry = False
        self.view = View(steering=self.steering)

    @property
    def steering(self) -> bool:
        return not self._dry_run and self._books is not None and not self._books.ledger.clean

    @property
    def expects_news(self) -> bool:
        """Whether a step soon would get further."""
        if self.view.status is None or self._dry_run or self._books is None:
            return self._evidence.waiting
        ledger = self._books.ledger
        pending = has_work(ledger, self._target(ledger)) or bool(ledger.unconfirmed())
        return pending and time.monotonic() - self._written_s < CONFIRM_WITHIN_S + FIRST_RETRY_S

    def step(self) -> None:
        self._request = self.request
        try:
            problem = self._tend()
        except HostapdGone as error:
            self.link.close()
            self._forget_dead_hostapd()
            problem = str(error)
        except ApctlError as error:
            problem = str(error)
        self._keep_file()
        self._publish(problem)

    def begin_leaving(self, reason: str) -> None:
        """From now on only restore, after one more look for a last change by the operator."""
        self.request = self._request = Request(None, reason)
        self._in_a_hurry = True
        self._evidence.distrust_until(time.monotonic())

    def leave(self) -> bool:
        """The last word, whatever went before. Returns whether the operator's values are back."""
        if self._books is not None and self.steering:
            ledger = self._books.ledger
            self._request = Request(None, self._request.reason)
            try:
                self._restore_unseen(ledger)
            except HostapdGone:
                self._forget_dead_hostapd()
            except HostapdError as error:
                log.warning("%s: %s", self._iface, error)
                with suppress(HostapdError):
                    if self._books.hostapd.is_alive():
                        self._writer(ledger).post(windows_of(ledger.operator))
        self._keep_file()
        self.link.close()
        return not self.steering

    def _restore_unseen(self, ledger: Ledger) -> None:
        if has_work(ledger, windows_of(ledger.operator)):
            ap, _ = self.link.refresh()
            if self._books is None or ap.identity != self._books.hostapd:
                raise HostapdGone("hostapd has restarted")
            time.sleep(max(0.0, self._written_s + self.link.heard_by_all_s - time.monotonic()))
            self._write(ledger, windows_of(ledger.operator))
        ledger.take_on_trust()

    def _tend(self) -> str | None:
        ap, status = self.link.refresh()
        if self._books is not None and self._books.hostapd != ap.identity:
            self._forget_dead_hostapd()
            if self._books is not None:
                return (
                    f"another hostapd on this radio holds apctl's values: apctl restore {self._books.iface}"
                )
        was_steering = self.steering
        finding = self._evidence.examine(ap, status, self._books.ledger if self._books else None)
        if finding.ledger is None:
            return finding.problem
        ledger = finding.ledger
        self._books = Saved(self._iface, ap.identity, ledger)
        if finding.foreign and was_steering and ap.others:
            ledger.unannounced = True  # hostapd told only its first BSS, and the rest still have apctl's
        if ledger.clean or (finding.foreign and self._announced is not None):
            self._announced = windows_of(ledger.in_force)
        problem = finding.problem or self._obstacle(ap, ledger)
        if problem is not None and self._request.parameters is not None:
            self._rest = max(self._rest[0], time.monotonic() + FIRST_RETRY_S), problem
        # A request names all four ACs, so an outdated one would undo what the operator has just set.
        outdated = self._request.basis not in (
            None,
            Basis(self.link.since_s, ParameterSet(ledger.operator, self.link.ap_edca)),
        )
        if finding.current and not outdated and not self._dry_run:
            self._act(ledger)
        return problem or self._resting()

    def _obstacle(self, ap: AccessPoint, ledger: Ledger) -> str | None:
        if any(params.cwmin == 0 for params in ledger.operator):
            return "a wmm_ac_*_cwmin of 0 makes Linux clients ignore all the windows: set it to 1 or more"
        # Clients of a BSS whose count cannot be moved would keep whatever windows they joined with.
        if unreachable := ap.unreachable():
            return f"{unreachable[0]} has no control socket: set ctrl_interface for that BSS too"
        about_to_steer = self._request.parameters is not None and ledger.clean and not self._dry_run
        if about_to_steer and ap.others and ap.nudges_work is None:
            ap.try_nudge(nudge_step(windows_of(ledger.operator)).command)
        if ap.others and ap.nudges_work is False:
            return "this hostapd tells only its first BSS's clients of new windows, and the radio has several"
        return None

    def _resting(self) -> str | None:
        until_s, why = self._rest
        return why if time.monotonic() < until_s else None

    def _target(self, ledger: Ledger) -> Windows:
        operator, wanted = windows_of(ledger.operator), self._request.parameters
        if wanted is None or self._resting():
            return operator
        return advertisable(windows_of(wanted.clients), operator, self.link.floors)

    def _act(self, ledger: Ledger) -> None:
        target = self._target(ledger)
        waited_s = time.monotonic() - self._written_s
        if not has_work(ledger, target):
            if ledger.unconfirmed() and waited_s > CONFIRM_WITHIN_S:
                log.warning("%s: the beacons do not show the new windows; writing them again", self._iface)
                self._failures += 1
                ledger.doubt(ledger.unconfirmed())
            elif not ledger.unconfirmed():
                self._attempt = None
                if self._evidence.source == WmmSource.CONFIG and waited_s > REASSERT_PERIOD_S:
                    ledger.suspect_reload()
        again = target == self._attempt and not self._in_a_hurry
        gap_s = max(self.link.heard_by_all_s, self._retry_s if again else 0.0)
        if not has_work(ledger, target) or waited_s < gap_s:
            return
        self._retry_s = min(2 * self._retry_s, LAST_RETRY_S) if again else FIRST_RETRY_S
        try:
            self._write(ledger, target)
        except CannotSave as error:
            self._rest = time.monotonic() + REST_AFTER_FULL_DISK_S, str(error)
        except Refused as error:
            self._rest = time.monotonic() + REST_AFTER_REFUSAL_S, str(error)

    def _write(self, ledger: Ledger, target: Windows) -> None:
        request, restoring = self._request, target == windows_of(ledger.operator)
        before = self._announced or windows_of(ledger.in_force)
        self._attempt = target
        self._evidence.before_write()
        try:
            self._writer(ledger, must_save=not restoring).write(target)
        except ApctlError:
            self._failures += 1
            self.link.hurry()
            raise
        finally:
            self._written_s = time.monotonic()
            # A driver may fetch a beacon one interval before it reports sending it.
            self._evidence.distrust_until(self._written_s + self.link.interval_s)
        if target != before or self._announced is None:
            self._changes += 1
            reason = (self._resting() if request.parameters else None) or request.reason
            if restoring and self._announced is None:
                reason = RECOVERING
            log_change(self._iface, before, target, reason, None if restoring else request.gain, restoring)
        self._announced = target

    def _writer(self, ledger: Ledger, must_save: bool = False) -> Writer:
        if self.link.ap is None:
            raise HostapdError("hostapd cannot be reached")
        save = self._save if must_save else self._keep_file
        return Writer(self.link.ap, ledger, save, lambda: time.sleep(self.link.heard_by_all_s))

    def _save(self) -> None:
        if self._books is not None:
            self._file.save(self._books)

    def _keep_file(self) -> None:
        """Giving the operator's values back never waits for the disk."""
        if self.steering:
            with suppress(CannotSave):
                self._save()
        elif not self._dry_run:
            self._file.clear()

    def _forget_dead_hostapd(self) -> None:
        if self._books is not None and not self._books.hostapd.is_alive():
            if self.steering:
                log.info("%s: hostapd has ended, and apctl's windows with it", self._iface)
            self._books = self._announced = self._attempt = None

    def _publish(self, problem: str | None) -> None:
        ledger = self._books.ledger if self._books else None
        self.view = View(
            problem=problem,
            request=self._request,
            status=self.link.status,
            bsses=self.link.bsses,
            since_s=self.link.since_s,
            regulation=self.link.regulation,
            tunable=frozenset({Knob.CW}),
            needs_beacons=ledger is None and self.link.status is not None and self.link.status.enabled,
            station_events=self.link.station_events,
            operator=ParameterSet(ledger.operator, self.link.ap_edca) if ledger else None,
            in_force=ParameterSet(ledger.in_force, self.link.ap_edca) if ledger else None,
            source=self._evidence.source if ledger else None,
            steering=self.steering,
            changes=self._changes,
            write_failures=self._failures,
        )
