"""The daemon's main thread: once per beacon interval, read the monitor, decide, and tell the applier."""

from __future__ import annotations

import logging
import select
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import fields
from functools import partial
from typing import Any

from apctl.capture.live import HANDOVER_US, LiveCapture
from apctl.config import Config
from apctl.core.decision import State, StationReport
from apctl.core.verdict import Outcome
from apctl.daemon.api.protocol import answer
from apctl.daemon.api.server import Server, group_id
from apctl.daemon.api.status import PAUSED, WAITING, Snapshot
from apctl.daemon.apply.in_force import AWAITING_BEACON
from apctl.daemon.apply.messages import STARTING, Request, View
from apctl.daemon.apply.restore import remove_monitor, stop_applier
from apctl.daemon.apply.start import open_applier
from apctl.daemon.decider import Decider
from apctl.daemon.listen.listener import Listener
from apctl.daemon.listen.timeline import Timeline
from apctl.daemon.process.service import Service
from apctl.daemon.process.signals import Signals
from apctl.dot11.radio import Report
from apctl.errors import ApctlError, InputError
from apctl.radio.monitor import Monitor
from apctl.radio.nl80211 import InterfaceType, Nl80211
from apctl.radio.poller import Poller

log = logging.getLogger(__name__)

MIN_TICK_S = 0.1
IDLE_TICK_S = 0.5  # well within what the capture's ring holds
BUSY_FRAMES_PER_S = 100  # beacons aside
STAY_BUSY_S = 3.0
SILENT_AFTER_S = 3.0
_KIND_CHARACTERS = 20  # problems that begin alike are limited as one

PAUSE = Request(None, "paused by the operator")


class Daemon:
    def __init__(
        self,
        iface: str,
        load_config: Callable[[], Config],
        open_radio: Callable[[], Nl80211] = Nl80211,
        open_capture: Callable[[str], LiveCapture] = LiveCapture,
    ) -> None:
        self._iface = iface
        self._load_config = load_config
        self._open_radio = open_radio
        self._open_capture = open_capture
        config = load_config()
        self._options = config.daemon
        self._decider = Decider(config.settings)
        self._timeline = Timeline()
        self._service = Service()
        self._paused = False
        self._outcome = Outcome.UNKNOWN
        self._problem: str | None = None
        self._station_events = 0
        self._ticked_s = time.monotonic()
        self._busy_until_s = 0.0

    def run(self) -> None:
        """Until a signal stops it. However it ends, the operator's values are restored first."""
        with ExitStack() as stack:
            signals = stack.enter_context(Signals())
            server = self._set_up(stack)
            self._service.ready()
            while not signals.stop:
                if signals.reload:
                    signals.reload = False
                    self._reload()
                self._serve_until(self._tick(), server, signals)
            self._service.stopping()
        if self._options.dry_run:
            log.info("%s: %s", self._iface, self._decider.tally.verdict())

    def status(self) -> dict[str, Any]:
        return self._snapshot.to_json()

    def stations(self) -> tuple[StationReport, ...]:
        return self._decider.stations()

    def set_paused(self, paused: bool) -> None:
        if paused != self._paused:
            self._paused = paused
            log.info("%s: %s", self._iface, "paused" if paused else "resumed")
            self._conclude(self._applier_thread.view)
            self._applier_thread.wake()

    def _set_up(self, stack: ExitStack) -> Server:
        options = self._options
        gid = group_id(options.socket_group)
        radio = stack.enter_context(self._open_radio())
        self._interface = interface = radio.find(self._iface)
        # It is a station until hostapd has started.
        if interface.kind not in (InterfaceType.AP, InterfaceType.STATION):
            raise InputError(f"{interface.name} is not an access point: name the interface that hostapd runs")
        monitor = Monitor(radio, interface, options.monitor)
        monitor.check_given()
        self._listener = Listener(monitor, self._open_capture)
        self._applier_thread = applier = stack.enter_context(
            open_applier(self._iface, interface, options, self._open_radio, self._listener.beacons)
        )
        self._poller = Poller(self._open_radio, interface)
        self._take_snapshot(WAITING, STARTING, applier.view)

        server = Server(options.state_dir / self._iface, gid, partial(answer, self))
        stack.callback(server.close)
        if options.metrics is not None:
            from apctl.daemon.api.metrics import MetricsServer

            stack.callback(MetricsServer(options.metrics, self.status).close)
        stack.callback(remove_monitor, self._listener)
        if applier.view.steering:  # the beacons tell which of the values in force were set by hand since
            self._listener.keep_open()
        self._poller.start()
        stack.callback(self._poller.stop)
        self._applier_thread.start()
        stack.callback(stop_applier, self._iface, self._applier_thread, self._listener, "apctl is stopping")
        return server

    def _tick(self) -> float:
        """Returns when the next one is due."""
        applier_thread, listener = self._applier_thread, self._listener
        if not applier_thread.working:
            raise applier_thread.crash or ApctlError("the thread that talks to hostapd hangs")
        view = applier_thread.view
        if view.status is not None and view.status.enabled:
            listener.keep_open()
        now_s, until_us = time.monotonic(), listener.clock.now_us() - HANDOVER_US
        adverts = listener.beacons.adverts()
        frames = listener.read({bss.bssid for bss in view.bsses})
        if listener.beacons.adverts() != adverts:
            applier_thread.wake()
        timeline = self._timeline
        timeline.add_frames(frames)
        for poll in self._poller.take():
            timeline.add_report(listener.clock.at_us(poll.at_s), Report(counters=poll.counters))
        timeline.set_listening(listener.clock.now_us(), listener.problem is None)
        self._decider.decide(view, timeline, until_us)
        self._conclude(view)
        if self._options.dry_run:
            self._tell_verdict()

        if len(frames) - len(frames.beacons) > BUSY_FRAMES_PER_S * max(now_s - self._ticked_s, MIN_TICK_S):
            self._busy_until_s = now_s + STAY_BUSY_S
        self._ticked_s = now_s
        busy = now_s < self._busy_until_s
        self._direct_poller(view, busy)
        if view.status is not None and (busy or view.steering or view.problem == AWAITING_BEACON):
            return now_s + min(max(view.status.interval_us / 1e6, MIN_TICK_S), IDLE_TICK_S)
        return now_s + IDLE_TICK_S

    def _tell_verdict(self) -> None:
        verdict = self._decider.tally.verdict()
        if verdict.outcome not in (self._outcome, Outcome.UNKNOWN):
            self._outcome = verdict.outcome
            log.info("%s: so far: %s", self._iface, verdict, extra={"kind": "verdict"})

    def _direct_poller(self, view: View, busy: bool) -> None:
        self._poller.watch(view.bsses, view.status.freq_mhz if view.status else None)
        self._poller.set_busy(busy)
        if view.station_events != self._station_events:
            self._station_events = view.station_events
            self._poller.prompt()
        now = self._poller.interface
        if now is not None and now.wiphy != self._interface.wiphy:
            raise ApctlError(f"{now.name} now belongs to another radio, {now.phy}: start apctl again")

    def _conclude(self, view: View) -> None:
        problem = self._problem_in(view)
        self._tell_problem(problem)
        state, request = self._request(view, problem)
        self._applier_thread.request(request)
        reason = request.reason
        if problem is not None and state not in (PAUSED, WAITING) and not self._is_deaf(view):
            state, reason = WAITING, problem  # the request stands, for when the applier can grant it
        self._take_snapshot(state, reason, view)
        self._service.alive(state, reason)

    def _request(self, view: View, problem: str | None) -> tuple[str, Request]:
        """The pipeline's latest decision, unless something overrules it."""
        decision, listener = self._decider.decision, self._listener
        if self._paused:
            return PAUSED, PAUSE
        if listener.problem and problem in (None, AWAITING_BEACON):
            return WAITING, Request(None, listener.problem)
        if decision is None:
            return WAITING, Request(None, problem or AWAITING_BEACON)
        if self._is_deaf(view):
            return State.BLIND.value, Request(None, f"the monitor {listener.monitor.name} hears nothing")
        if decision.state != State.CONTROLLING:
            return decision.state.value, Request(None, decision.reason)
        return decision.state.value, Request(
            decision.parameters, decision.reason, decision.gain, self._decider.basis
        )

    def _is_deaf(self, view: View) -> bool:
        beaconing = view.status is not None and view.status.enabled
        return beaconing and time.monotonic() - self._listener.heard_s > SILENT_AFTER_S

    def _problem_in(self, view: View) -> str | None:
        interface = self._poller.interface
        if view.status is None and view.problem != STARTING:
            if interface is None:
                return f"{self._interface.name} no longer exists; {view.problem}"
            if interface.kind != InterfaceType.AP:
                return f"{interface.name} is not an access point; {view.problem}"
        return view.problem

    def _tell_problem(self, problem: str | None) -> None:
        if problem in (self._problem, AWAITING_BEACON, STARTING):
            return
        self._problem = problem
        if problem is None:
            log.info("%s: able to steer again", self._iface, extra={"kind": "able"})
        else:
            log.warning("%s: %s", self._iface, problem, extra={"kind": problem[:_KIND_CHARACTERS]})

    def _take_snapshot(self, state: str, reason: str, view: View) -> None:
        listener = self._listener
        self._snapshot = Snapshot(
            iface=self._iface,
            phy=self._interface.phy,
            now_us=listener.clock.now_us(),
            state=state,
            reason=reason,
            decision=self._decider.decision,
            view=view,
            paused=self._paused,
            # A write may be under way until the applier has heard of the pause.
            steering=view.steering or (self._paused and view.request != PAUSE),
            monitor=None if listener.problem else listener.monitor.name,
            radio=self._poller.summary,
            counters={
                "captured": listener.captured,
                "drops": listener.drops(),
                "malformed": self._decider.malformed,
                "foreign_beacons": listener.beacons.foreign,
            },
            tally=self._decider.tally if self._options.dry_run else None,
        )

    def _serve_until(self, due_s: float, server: Server, signals: Signals) -> None:
        server.new_tick()
        while (left_s := due_s - time.monotonic()) > 0 and not (signals.stop or signals.reload):
            sources: list[Signals | Server] = [signals, server] if server.has_time else [signals]
            ready, _, _ = select.select(sources, [], [], left_s)
            if signals in ready:
                signals.drain()
            if server in ready:
                server.serve_one()
                if not server.has_time:
                    due_s = min(due_s, self._ticked_s + MIN_TICK_S)

    def _reload(self) -> None:
        self._service.reloading()
        try:
            config = self._load_config()
        except (ApctlError, OSError) as error:
            log.error("the new configuration is refused and the old one kept: %s", error)
        else:
            self._decider.reconfigure(config.settings)
            log.info("%s: configuration reloaded", self._iface)
            names = [field.name for field in fields(self._options)]
            stale = [name for name in names if getattr(config.daemon, name) != getattr(self._options, name)]
            if stale:
                log.warning("a change of %s takes effect only when apctl is restarted", ", ".join(stale))
        self._service.ready()
