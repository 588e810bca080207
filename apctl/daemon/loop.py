"""The daemon's main thread: at each tick, take in frames and counters, decide, and tell the applier."""

from __future__ import annotations

import logging
import select
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import fields
from functools import partial
from typing import Any

from apctl.capture.live import HANDOVER_US, LiveCapture
from apctl.config import Config
from apctl.core.decision import StationReport
from apctl.core.verdict import Outcome
from apctl.daemon.api.protocol import answer
from apctl.daemon.api.server import Server, group_id
from apctl.daemon.api.status import WAITING, Snapshot
from apctl.daemon.apply.messages import STARTING, View
from apctl.daemon.decider import Decider
from apctl.daemon.parts import open_parts, start_parts
from apctl.daemon.process.service import Service
from apctl.daemon.process.signals import Signals
from apctl.daemon.request import PAUSE, ProblemLog, problem_in, request_and_state
from apctl.daemon.ticks import MIN_TICK_US, Ticks
from apctl.errors import ApctlError
from apctl.radio.nl80211 import Nl80211

log = logging.getLogger(__name__)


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
        self._service = Service()
        self._ticks = Ticks(self._service.feed_period_s)
        self._problems = ProblemLog(iface)
        self._paused = False
        self._outcome = Outcome.UNKNOWN
        self._station_events = 0

    def run(
        self, on_ready: Callable[[], None] = lambda: None, until: Callable[[], bool] = lambda: False
    ) -> None:
        """Until a signal or `until` stops it. However it ends, the operator's values are restored first."""
        with ExitStack() as stack:
            signals = stack.enter_context(Signals())
            server = self._set_up(stack)
            self._service.ready()
            on_ready()
            while not signals.stop:
                if signals.reload:
                    signals.reload = False
                    self._reload()
                self._tick()
                if until():
                    break
                self._serve_until_due(server, signals)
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
            self._conclude(self._parts.applier.view)
            self._parts.applier.wake()
            self._ticks.hurry()

    def trial(self, command: str, argument: str) -> dict[str, Any]:
        return self._decider.trials.answer(command, argument, self._why_no_trial())

    def _why_no_trial(self) -> str | None:
        if self._options.dry_run:
            return "the daemon is a dry run, which writes nothing; stop it first"
        return "the daemon is paused; `apctl resume` ends that" if self._paused else None

    def _set_up(self, stack: ExitStack) -> Server:
        options = self._options
        gid = group_id(options.socket_group)
        self._parts = parts = open_parts(stack, self._iface, options, self._open_radio, self._open_capture)
        self._clock = parts.sources.listener.clock
        self._take_snapshot(WAITING, STARTING, parts.applier.view)
        server = stack.enter_context(
            closing(Server(options.state_dir / self._iface, gid, partial(answer, self)))
        )
        if options.metrics is not None:
            from apctl.daemon.api.metrics import MetricsServer

            stack.callback(MetricsServer(options.metrics, self.status).close)
        start_parts(stack, self._iface, parts)
        return server

    def _tick(self) -> None:
        _, sources, poller, applier, _ = self._parts
        if not applier.working:
            raise applier.crash or ApctlError("the thread that talks to hostapd hangs")
        view, now_us = applier.view, self._clock.now_us()
        adverts = sources.listener.beacons.adverts()
        frames = sources.read({bss.bssid for bss in view.bsses})
        if sources.listener.beacons.adverts() != adverts:
            applier.wake()
        for poll in poller.take():
            sources.add_poll(self._clock.at_us(poll.at_s), poll.counters)
        self._decider.decide(view, sources.timeline, now_us - HANDOVER_US)

        # The monitor comes up before the applier hears of a decision, so that beacons can show what it finds.
        decision = self._decider.decision
        contended = decision is not None and decision.contended
        beaconing = view.status is not None and view.status.enabled
        needed = view.needs_beacons or view.steering or poller.summary.uncounted
        sources.direct(beaconing and contended, beaconing and needed)
        self._conclude(view)
        if self._options.dry_run:
            self._tell_verdict()

        self._ticks.follow(now_us, (self._request.parameters, view.in_force, view.steering, view.problem))
        interval_us = view.status.interval_us if view.status else MIN_TICK_US
        self._ticks.ticked(now_us, interval_us, len(frames) - len(frames.beacons), sources)
        if view.basis is not None and view.bsses and (decision is None or self._decider.basis != view.basis):
            self._ticks.note_news(now_us)  # no decision is based on the operator's present values yet
        self._direct_poller(view, contended or self._ticks.busy)

    def _tell_verdict(self) -> None:
        verdict = self._decider.tally.verdict()
        if verdict.outcome not in (self._outcome, Outcome.UNKNOWN):
            self._outcome = verdict.outcome
            log.info("%s: so far: %s", self._iface, verdict, extra={"kind": "verdict"})

    def _direct_poller(self, view: View, busy: bool) -> None:
        poller = self._parts.poller
        poller.watch(view.bsses, view.status.freq_mhz if view.status else None)
        poller.set_busy(busy)
        if view.station_events != self._station_events:
            self._station_events = view.station_events
            poller.prompt()
        if (now := poller.interface) is not None and now.wiphy != self._parts.interface.wiphy:
            raise ApctlError(f"{now.name} now belongs to another radio, {now.phy}: start apctl again")

    def _conclude(self, view: View) -> None:
        problem = problem_in(view, self._parts.interface.name, self._parts.poller.interface)
        self._problems.tell(problem)
        self._decider.trials.end_if_due(self._why_no_trial(), problem)
        self._request, state, reason = request_and_state(self._decider, self._paused, problem)
        self._parts.applier.request(self._request)
        self._take_snapshot(state, reason, view)
        self._service.alive(state, reason)

    def _take_snapshot(self, state: str, reason: str, view: View) -> None:
        listener = self._parts.sources.listener
        self._snapshot = Snapshot(
            iface=self._iface,
            phy=self._parts.interface.phy,
            now_us=self._clock.now_us(),
            state=state,
            reason=reason,
            decision=self._decider.decision,
            view=view,
            paused=self._paused,
            # A write may be under way until the applier has heard of the pause.
            steering=view.steering or (self._paused and view.request != PAUSE),
            listening=self._parts.sources.summary(),
            radio=self._parts.poller.summary,
            counters={
                "captured": listener.captured,
                "drops": listener.drops,
                "malformed": self._decider.malformed,
                "foreign_beacons": listener.beacons.foreign,
            },
            tally=self._decider.tally if self._options.dry_run else None,
        )

    def _serve_until_due(self, server: Server, signals: Signals) -> None:
        sources, wakeup, ticks = self._parts.sources, self._parts.wakeup, self._ticks
        server.new_tick()
        while (now_us := self._clock.now_us()) < ticks.due_us and not (signals.stop or signals.reload):
            wake_us = min(ticks.due_us, sources.switch_us or ticks.due_us)
            readers: list[Any] = [signals, wakeup, server] if server.has_time else [signals, wakeup]
            ready, _, _ = select.select(readers, [], [], max(wake_us - now_us, 0) / 1e6)
            if sources.switch_us is not None and (now_us := self._clock.now_us()) >= sources.switch_us:
                sources.sample()
                if not sources.in_stretch:
                    ticks.note_frames(now_us)
            if signals in ready:
                signals.drain()
            if wakeup in ready:
                wakeup.clear()
                ticks.note_news(self._clock.now_us())
            if server in ready:
                server.serve_one()
                if not server.has_time:
                    ticks.hurry()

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
