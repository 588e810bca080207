"""The best fixed windows of a network, found by trying them on the simulator."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from statistics import fmean
from typing import NamedTuple

from apctl.dot11.edca import MAX_EXPONENT, MIN_EXPONENT, Ac, Window, Windows, cw_of, exponent_of, windows_of
from apctl.sim.bursts import Link
from apctl.sim.controllers import Fixed
from apctl.sim.loop import run
from apctl.sim.result import FlowResult, Result
from apctl.sim.scenario import Scenario
from benchmarks.networks import has_busy_neighbour, has_calls

CALL_DELAY_MS = {Ac.VI: 25, Ac.VO: 10}
CALL_DELAY_NOISE = 1.1  # where the operator's windows already give more than that
NEIGHBOUR_SHARE = 0.95  # of its throughput under the operator's windows, which a busy neighbour keeps
NEIGHBOUR_NOISE = 0.01  # of the channel's throughput, for a neighbour that is nearly starved

TRIAL_SEED, FINAL_SEEDS = 101, (102, 103)  # none is used to score the winner
TRIAL_ACCESSES = 12_000  # a trial lasts as long as these take...
TRIAL_S = (3, 30)  # ...within these limits
TRIAL_SETTLE_S = 0.3
FINALISTS = 3
BACKLOGGED_SHARE = 0.9  # a flow that delivers less of its load than this is worth tuning for


class Outcome(NamedTuple):
    geomean_mbps: float
    total_mbps: float
    neighbours_mbps: float
    call_delays_ms: dict[str, float]  # of the clients' light flows, from arrival to delivery, by AC

    @staticmethod
    def of(result: Result) -> "Outcome":
        delays_ms = {}
        for ac in CALL_DELAY_MS:
            flows = [each for each in result.flows if each.info.ac is ac and not each.info.flow.downlink]
            if calls := [each for each in flows if each.info.flow.load_mbps]:
                delays_ms[ac.name] = fmean(map(_mean_delay_ms, calls))
        return Outcome(result.geomean_mbps, result.total_mbps, result.neighbours_mbps, delays_ms)


def _mean_delay_ms(flow: FlowResult) -> float:
    """The wait at the head of the queue would hide a long delay: the rest of a burst waits for nothing."""
    return fmean(flow.total_delays_us) / 1e3 if flow.total_delays_us else flow.seconds * 1e3


def broken_promises(scenario: Scenario, outcome: Outcome, default: Outcome) -> dict[str, float]:
    """Each promise that an outcome breaks, with the factor by which it does."""
    excess = {
        f"{name} calls": delay_ms
        / max(CALL_DELAY_MS[Ac[name]], CALL_DELAY_NOISE * default.call_delays_ms[name])
        for name, delay_ms in outcome.call_delays_ms.items()
        if name in default.call_delays_ms
    }
    if has_busy_neighbour(scenario):
        slack_mbps = NEIGHBOUR_NOISE * (default.total_mbps + default.neighbours_mbps)
        excess["neighbour"] = (
            NEIGHBOUR_SHARE * default.neighbours_mbps / (outcome.neighbours_mbps + slack_mbps)
        )
    return {name: factor for name, factor in excess.items() if factor > 1}


class Search:
    """Hill climbing over the ACs with backlogged clients: each gets the operator's window or a fixed one."""

    def __init__(self, scenario: Scenario, default: Result) -> None:
        self._operator = windows_of(scenario.edca)
        self._backlogged = [flow for flow in default.flows if _is_backlogged_client(flow)]
        self._acs = sorted({flow.info.ac for flow in self._backlogged})
        accesses_per_s = sum(flow.attempts for flow in default.flows) / default.seconds
        trial_s = min(max(TRIAL_ACCESSES / max(accesses_per_s, 1), TRIAL_S[0]), TRIAL_S[1])
        self._scenario = _rescaled(scenario, trial_s)
        self._bound = has_calls(scenario) or has_busy_neighbour(scenario)
        self._trial = cache(self._run)

    def best(self, promises: bool) -> Windows:
        if not self._acs:
            return self._operator
        promises = promises and self._bound
        scores: dict[Windows, tuple[float, float]] = {}

        def score(windows: Windows) -> tuple[float, float]:
            return scores.setdefault(windows, self._score(windows, (TRIAL_SEED,), promises))

        guess = self._guess()
        starts = [self._allowed(guess, promises), self._allowed(self._shifted(guess, self._acs, 1), promises)]
        for here in (max(starts, key=score), self._operator):
            if here == self._operator and score(here) < max(scores.values()):
                continue  # climbing from the operator's windows is only worth it where they lead
            while (step := max(self._moves(here, promises), key=score)) != here:
                here = step
        finalists = {*sorted(scores, key=scores.get)[-FINALISTS:], self._operator}
        return max(sorted(finalists), key=lambda windows: self._score(windows, FINAL_SEEDS, promises))

    def _run(self, windows: Windows, seed: int) -> Outcome:
        return Outcome.of(run(replace(self._scenario, seed=seed), Fixed(windows)))

    def _score(self, windows: Windows, seeds: tuple[int, ...], promises: bool) -> tuple[float, float]:
        """Keeping the promises comes first."""
        excess = 0.0
        for seed in seeds if promises else ():
            broken = broken_promises(
                self._scenario, self._trial(windows, seed), self._trial(self._operator, seed)
            )
            excess += sum(map(math.log, broken.values()))
        return -excess, fmean(self._trial(windows, seed).geomean_mbps for seed in seeds)

    def _moves(self, here: Windows, promises: bool) -> Iterator[Windows]:
        yield here
        for acs in ([ac] for ac in self._acs):
            yield tuple(self._operator[ac] if ac in acs else window for ac, window in enumerate(here))
        for acs in (self._acs, *([ac] for ac in self._acs)):
            for doublings in (-1, 0, 1):
                yield self._allowed(self._shifted(here, acs, doublings), promises)

    def _allowed(self, windows: Windows, promises: bool) -> Windows:
        """Beside a call or a busy neighbour, no window is smaller than the operator's cwmin."""
        return tuple(
            Window(own.cwmin, own.cwmin) if promises and window.cwmin < own.cwmin else window
            for window, own in zip(windows, self._operator, strict=True)
        )

    @staticmethod
    def _shifted(windows: Windows, acs: list[Ac], doublings: int) -> Windows:
        return tuple(
            _fixed(exponent_of(window.cwmin) + doublings) if ac in acs else window
            for ac, window in enumerate(windows)
        )

    def _guess(self) -> Windows:
        """Only a place to start: equal airtime, at Bianchi's total attempt rate of √(2 slot / collision)."""
        scenario, bursts = self._scenario, []
        for flow in self._backlogged:
            group, ac = flow.info.stations, flow.info.ac
            size_bytes, txop_us = flow.info.flow.packet_bytes, scenario.edca[ac].txop_us
            link = Link(scenario.phy, group.rate_mbps, size_bytes, group.rts, group.ampdu, txop_us)
            bursts.append((ac, link.burst(link.most_packets)))
        attempts = math.sqrt(2 * scenario.phy.slot_us / fmean(burst.first_frame_us for _, burst in bursts))
        busy_us = {ac: fmean(burst.busy_us for its, burst in bursts if its is ac) for ac in self._acs}
        scale = 2 * sum(1 / busy_us[ac] for ac, _ in bursts) / attempts
        return tuple(
            _fixed(round(math.log2(scale * busy_us[ac]))) if ac in busy_us else window
            for ac, window in enumerate(self._operator)
        )


def _fixed(exponent: int) -> Window:
    cw = cw_of(min(max(exponent, MIN_EXPONENT), MAX_EXPONENT))
    return Window(cw, cw)


def _is_backlogged_client(flow: FlowResult) -> bool:
    load_mbps = flow.info.flow.load_mbps
    if flow.info.flow.downlink or flow.info.stations.ignores_windows:
        return False
    return load_mbps is None or flow.mbps < BACKLOGGED_SHARE * load_mbps


def _rescaled(scenario: Scenario, duration_s: float) -> Scenario:
    """The same measurement at another length; joins and leaves keep their places in it."""

    def moved(time_s: float) -> float:
        share = (time_s - scenario.settle_s) / scenario.duration_s
        return TRIAL_SETTLE_S + share * duration_s if share > 0 else 0

    stations = tuple(
        replace(group, start_s=moved(group.start_s), stop_s=moved(group.stop_s))
        for group in scenario.stations
        if moved(group.stop_s)
    )
    return replace(scenario, stations=stations, settle_s=TRIAL_SETTLE_S, duration_s=duration_s)
