"""Frames and counters in, decisions out: the one pipeline behind `run`, `replay` and `simulate`."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

from apctl.core.control.controller import Controller
from apctl.core.control.explain import explain
from apctl.core.decision import AcDecision, Decision, State, StationReport
from apctl.core.estimate.estimator import Estimate, Estimator, without_airtime
from apctl.core.estimate.stations import station_reports
from apctl.core.observe.account import Account
from apctl.core.observe.configuration import Configuration
from apctl.core.observe.observer import SHORTEST_SPAN_US, Interval, Observer
from apctl.core.settings import Settings
from apctl.core.tolerances import LASTING_S, MODEL_ERROR
from apctl.dot11.edca import ACS, Ac, AcParams
from apctl.dot11.frames import Beacon, Frames
from apctl.dot11.radio import Report, Setup

_PATIENCE_S = 2 * LASTING_S  # with evidence that is missing, before apctl hands back
_LONGEST_SPAN_S = 2.0  # between accounts without counters
_SPAN_SHARE = 1 / 8  # of the time for which the cell has been steady


class Pipeline:
    """Decides for one radio. `bssids` are its BSSs; they share one set of parameters."""

    def __init__(self, bssids: Iterable[int], settings: Settings | None = None) -> None:
        self._settings = settings or Settings()
        self._configuration = Configuration(frozenset(bssids))
        self._observer = Observer(self._configuration.setup)
        self._estimator = Estimator()
        self._controller = Controller()
        self._estimate = Estimate()
        self._lack: str | None = "too little has been heard yet"
        self._lacking_s = math.inf
        self._busy: float | None = None
        self._beaconed = False  # since the last request
        self._decision: Decision | None = None  # None when it must be made anew

    def feed(self, frames: Frames) -> list[Decision]:
        """Take a batch of any size; return a decision for each interval that it shows to be over."""
        decisions, start = [], 0
        news: list[Beacon | Report] = [*frames.beacons, *frames.reports]
        for item in sorted(news, key=lambda each: each.row) if frames.reports else news:
            if isinstance(item, Report):
                now_us = int(frames.time_us[item.row])
                decisions += self._hear(frames, start, item.row) + self.advance(now_us)
                self._take_report(item, now_us)
                start = item.row + 1
            elif item.bssid in self._configuration.setup.bssids and self._configuration.is_news(item):
                # Intervals up to the beacon are judged by the old parameters.
                decisions += self._hear(frames, start, item.row)
                self._observer.clock.interval_us = self._configuration.interval_after(item)
                decisions += self._hear(frames, item.row, item.row + 1)
                start = item.row + 1
                self._observer.pass_time(int(frames.time_us[item.row]))
                before = self._configuration.setup
                self._configuration.read(item)
                self._adopt(before)
        return decisions + self._hear(frames, start, len(frames))

    def advance(self, now_us: int) -> list[Decision]:
        """Say that nothing more was heard up to `now_us`, on the clock of `Frames.time_us`."""
        return [self._decide(interval) for interval in self._observer.advance(now_us)]

    def finish(self) -> list[Decision]:
        """Close the last, partial interval."""
        return [self._decide(interval) for interval in self._observer.finish()]

    def reconfigure(self, settings: Settings) -> None:
        self._settings = settings
        self._control(0.0)

    def stations(self) -> tuple[StationReport, ...]:
        """In order of address."""
        totals, listed = self._observer.totals(), self._observer.polls.stations
        return station_reports(totals, self._estimator.flows, self._estimate.backlogged, listed)

    def _hear(self, frames: Frames, start: int, end: int) -> list[Decision]:
        if start == end:
            return []
        part = frames if end - start == len(frames) else frames[start:end]
        return [self._decide(interval) for interval in self._observer.hear(part)]

    def _take_report(self, report: Report, now_us: int) -> None:
        self._observer.pass_time(now_us)
        if report.setup is not None:
            before = self._configuration.setup
            self._configuration.state(report.setup)
            self._adopt(before)
        if report.listening is not None:
            self._observer.listening = report.listening
        if report.counters and (account := self._observer.poll(report.counters)):
            self._judge(account)

    def _adopt(self, before: Setup) -> None:
        setup = self._configuration.setup
        self._observer.configure(setup)
        self._observer.clock.interval_us = self._configuration.interval_us
        self._decision = None
        if replace(before, in_force=setup.in_force) != setup:
            self._estimate = replace(self._estimate, excess=None)
            self._control(0.0)

    def _decide(self, interval: Interval) -> Decision:
        observer = self._observer
        self._beaconed |= interval.beaconed
        span_s = min(self._controller.pacing.steady_s * _SPAN_SHARE, _LONGEST_SPAN_S)
        # Judged by the wrong parameters, backlogged flows would look light. So a missed beacon is waited out.
        if self._configuration.awaited and not self._beaconed:
            span_s = _PATIENCE_S
        if not observer.has_counters and observer.span_us >= max(span_s * 1e6, SHORTEST_SPAN_US):
            self._judge(observer.account())
        if self._decision is None:
            self._decision = self._describe()
        counts = interval.uplink
        acs = tuple(
            ac.recounted(new + again, again)
            for ac, new, again in zip(self._decision.ac, counts[::2], counts[1::2], strict=True)
        )
        return replace(self._decision, end_us=interval.end_us, ac=acs, malformed=interval.malformed)

    def _judge(self, account: Account) -> None:
        self._lack = account.lack
        self._busy = min(account.airtime, 1.0) if len(account.counts.keys) or not account.lack else None
        if not self._configuration.known:
            self._lack = "no beacon with WMM parameters has been heard from this BSS"
        self._lacking_s = self._lacking_s + account.seconds if self._lack else 0.0
        # Silence may be the end of the congestion, and is taken for that until it lasts.
        if self._lack is None or (self._lacking_s < _PATIENCE_S and account.airtime < MODEL_ERROR):
            self._estimate = self._estimator.update(
                account, self._configuration.setup, self._configuration.slot_us
            )
        elif self._lacking_s < _PATIENCE_S:
            return
        else:
            self._estimate = without_airtime(account)
        self._control(account.seconds)

    def _control(self, seconds: float) -> None:
        controller, configuration = self._controller, self._configuration
        estimate = self._estimate if self._lacking_s < _PATIENCE_S else None
        controller.step(estimate, configuration.setup, self._settings, seconds)
        if configuration.request(
            controller.requested.parameters if controller.requested else configuration.setup.operator
        ):
            self._beaconed = False
            self._observer.configure(configuration.setup)
        self._decision = None

    def _describe(self) -> Decision:
        controller, estimate = self._controller, self._estimate
        parameters = (
            controller.requested.parameters if controller.requested else self._configuration.setup.operator
        )
        acs = tuple(self._describe_ac(ac, parameters.clients[ac]) for ac in ACS)
        blind = controller.state is State.BLIND
        expected = controller.requested or (controller.plan and controller.plan.best)
        return Decision(
            end_us=0,
            state=controller.state,
            reason=f"{self._lack}, so your values stay" if blind else explain(controller, estimate, acs),
            ac=acs,
            gain=math.expm1(expected.gain) if expected else None,
            busy=self._busy,
            neighbours=estimate.neighbours,
            ignoring=estimate.ignoring,
            ap=parameters.ap,
            contended=estimate.contended or controller.state is State.CONTROLLING,
        )

    def _describe_ac(self, ac: Ac, params: AcParams) -> AcDecision:
        controller, p, deadline_us = self._controller, self._estimate.p[ac], self._settings.ac[ac].deadline_us
        expected = controller.requested or (controller.plan and controller.plan.operator)
        delay_us = expected.delay_us[ac] if expected else None
        return AcDecision(
            cwmin=params.cwmin,
            cwmax=params.cwmax,
            aifsn=params.aifsn,
            txop_us=params.txop_us,
            stations=self._estimate.stations[ac],
            p_obs=p.value if p else None,
            p_obs_sd=p.sd if p else None,
            p_target=controller.p_target(ac, self._estimate),
            delay_us=delay_us,
            deadline_missed_by_us=delay_us - deadline_us
            if delay_us and deadline_us and delay_us > deadline_us
            else None,
        )
