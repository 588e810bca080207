"""Frames in, decisions out: the one pipeline behind `run`, `replay` and `simulate`."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

from apctl.core.control.choice import Context
from apctl.core.control.controller import Controller
from apctl.core.control.explain import explain
from apctl.core.decision import AcDecision, Decision, State, StationReport
from apctl.core.estimate.estimator import Estimate, Estimator
from apctl.core.estimate.stations import StationTable
from apctl.core.facts import RadioFacts, StationFacts
from apctl.core.observe.observer import Observation, Observer
from apctl.core.observe.parameters import Parameters
from apctl.core.settings import Settings
from apctl.dot11.edca import ACS, Ac, Edca, Window, windows_of
from apctl.dot11.frames import Frames

SILENT_S = 1.0  # with no frame for this long, not even a beacon, the monitor is not hearing
# Every interval is held against a forecast. While that holds, the last decision stands, and the
# dear estimate is made only this often...
STEADY_SPAN_S = 0.52
SETTLED_SPAN_S = 1.03  # ...or this, once the forecasts have held for...
SETTLED_AFTER_S = 5.0
BEACON_WAIT_S = 1.03  # for the beacon that shows whether new windows are in force


class Pipeline:
    """Decides for one radio. `bssids` are its BSSs; they share one set of windows."""

    def __init__(self, bssids: Iterable[int], settings: Settings | None = None) -> None:
        self._bssids = frozenset(bssids)
        self._settings = settings or Settings()
        self._facts = RadioFacts()
        self._parameters = Parameters()
        self._observer = Observer(self._bssids)
        self._estimator = Estimator()
        self._stations = StationTable(self._estimator.flows, self._estimator.obedience)
        self._controller = Controller()
        self._last: Decision | None = None
        self._silent_s = self._unjudged_s = self._skipped_s = 0.0

    def feed(self, frames: Frames) -> list[Decision]:
        """Take a batch of any size; return a decision for each interval that it shows to be over."""
        decisions, start = [], 0
        for report in frames.reports:
            decisions += self._feed(frames[start : report.row])
            decisions += self.advance(int(frames.time_us[report.row]))
            start = report.row + 1
            if setup := report.setup:
                self.set_parameters(setup.operator.clients, setup.in_force.clients)
                floors = windows_of(setup.regulation.clients) if setup.regulation else None
                self.inform(
                    replace(self._facts, floors=floors, ap_edca=setup.operator.ap, freq_mhz=setup.freq_mhz)
                )
            if report.counters and report.counters.stations is not None:
                stations = {
                    address: StationFacts(each.rx_rate_mbps, each.tx_retries, each.tx_failed)
                    for address, each in report.counters.stations.items()
                }
                self.inform(replace(self._facts, stations=stations))
        return decisions + self._feed(frames[start:] if start else frames)

    def _feed(self, frames: Frames) -> list[Decision]:
        decisions, start = [], 0
        for beacon in frames.beacons:
            if beacon.bssid not in self._bssids:
                continue
            advertised = self._parameters.read(beacon)
            if advertised != self._parameters.advertised:
                # Intervals up to the beacon are judged by the old parameters.
                decisions += self._decide_all(self._observer.feed(frames[start : beacon.row]))
                start = beacon.row + 1
                self._observer.clock.interval_us = advertised.interval_us
                decisions += self._decide_all(self._observer.feed(frames[beacon.row : start]))
                self._parameters.adopt(advertised)
                self._observer.set_edca(self._parameters.operator)
        return decisions + self._decide_all(self._observer.feed(frames[start:] if start else frames))

    def advance(self, now_us: int) -> list[Decision]:
        """Say that nothing more was heard up to `now_us`, on the clock of `Frames.time_us`."""
        return self._decide_all(self._observer.advance(now_us))

    def finish(self) -> list[Decision]:
        """Close the last, partial interval."""
        return self._decide_all(self._observer.finish())

    def set_parameters(self, operator: Edca, in_force: Edca) -> None:
        """State the operator's values and those advertised now; beacons then no longer tell them.

        Until this is called, the first beacon gives the operator's values, and so does any later
        change in the beacons that the pipeline did not ask for.
        """
        self._parameters.state(operator, in_force)
        self._observer.set_edca(in_force)

    def inform(self, facts: RadioFacts) -> None:
        """Join the driver's view. Once it lists stations, only those count as clients."""
        self._facts = facts
        self._parameters.freq_mhz = facts.freq_mhz
        self._observer.inform(facts)
        self._stations.keep_only(facts)

    def reconfigure(self, settings: Settings) -> None:
        self._settings = settings

    def stations(self) -> tuple[StationReport, ...]:
        """In order of address."""
        return self._stations.reports(self._facts)

    def _decide_all(self, observations: list[Observation]) -> list[Decision]:
        return [self._decide(observation) for observation in observations]

    def _decide(self, observation: Observation) -> Decision:
        advertised, operator = self._parameters.advertised, self._parameters.operator
        context = Context(operator, advertised.edca or operator, self._settings, self._facts.floors)
        length_s = observation.length_us / 1e6
        elapsed_s = length_s + observation.skipped_us / 1e6
        self._silent_s = 0.0 if observation.rows else self._silent_s + elapsed_s
        self._unjudged_s += length_s
        self._skipped_s += observation.skipped_us / 1e6

        self._estimator.hear(observation, context.in_force)
        self._stations.collect()
        steady = self._estimator.steady and observation.rows > 0 and self._controller.is_at_rest(context)
        span_s = SETTLED_SPAN_S if self._estimator.expected_s > SETTLED_AFTER_S else STEADY_SPAN_S
        # Judged by the wrong windows, backlogged flows would look light. So a missed beacon is waited out.
        if not observation.beaconed and self._parameters.awaited:
            steady, span_s = True, BEACON_WAIT_S
        if self._last and steady and self._unjudged_s + self._skipped_s + length_s < span_s:
            return _renewed(self._last, observation)
        self._last = self._judge(observation, context)
        return self._last

    def _judge(self, observation: Observation, context: Context) -> Decision:
        length_s, elapsed_s = self._unjudged_s, self._unjudged_s + self._skipped_s
        self._unjudged_s = self._skipped_s = 0.0
        slot_us = self._parameters.advertised.slot_us
        estimate = self._estimator.estimate(context.in_force, context.operator, slot_us, self._facts)
        blindness = self._blindness(estimate)
        if blindness:
            estimate = Estimate(estimate.busy)
            self._controller.hand_back()
        self._controller.step(estimate, context, length_s, elapsed_s)

        windows = self._controller.choice.trimmed(context)
        self._parameters.requested(windows)
        acs = tuple(self._decide_ac(ac, windows[ac], estimate, observation) for ac in ACS)
        changed = windows != windows_of(context.operator)
        state, reason = (
            (State.BLIND, blindness)
            if blindness
            else explain(self._controller, estimate, context, acs, changed)
        )
        outcome = self._controller.outcome
        return Decision(
            end_us=observation.end_us,
            state=state,
            reason=reason,
            ac=acs,
            gain=math.expm1(outcome.utility) if outcome else None,
            busy=None if self._silent_s >= SILENT_S else estimate.busy,
            neighbours=estimate.neighbours,
            ignoring=estimate.ignoring,
            malformed=observation.malformed,
            ap=self._facts.ap_edca,
            contended=state is not State.IDLE,
        )

    def _blindness(self, estimate: Estimate) -> str | None:
        if self._silent_s >= SILENT_S:
            return "the monitor hears nothing, so your values stay"
        if self._parameters.advertised.edca is None:
            return "no beacon with WMM parameters has been heard from this BSS, so nothing is changed"
        if estimate.deaf:
            return "the monitor hears acknowledgements but too little of the data, so your values stay"
        if estimate.unrated:
            return "the frames carry no rates, so their airtime is unknown and your values stay"
        return None

    def _decide_ac(self, ac: Ac, window: Window, estimate: Estimate, observation: Observation) -> AcDecision:
        p, outcome = estimate.p[ac], self._controller.outcome
        delay_us, deadline_us = outcome.delay_us[ac] if outcome else None, self._settings.ac[ac].deadline_us
        missed = delay_us is not None and deadline_us is not None and delay_us > deadline_us
        return AcDecision(
            cwmin=window.cwmin,
            cwmax=window.cwmax,
            stations=estimate.backlogged[ac],
            p_obs=p.value if p else None,
            p_obs_sd=p.sd if p else None,
            p_target=self._controller.p_target(ac, estimate),
            frames=observation.frames[ac],
            retries=observation.retries[ac],
            delay_us=delay_us,
            aifsn=self._parameters.operator[ac].aifsn,
            txop_us=self._parameters.operator[ac].txop_us,
            deadline_missed_by_us=delay_us - deadline_us if missed and delay_us and deadline_us else None,
        )


def _renewed(decision: Decision, observation: Observation) -> Decision:
    """The same decision, with another interval's counts."""
    acs = tuple(map(AcDecision.recounted, decision.ac, observation.frames, observation.retries))
    return replace(decision, end_us=observation.end_us, ac=acs, malformed=observation.malformed)
