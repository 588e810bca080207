"""The pipeline in closed loop with a simulated cell, and what both of them did."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from statistics import fmean

from apctl.core.decision import Decision, StationReport
from apctl.core.settings import Settings
from apctl.dot11.edca import ACS, DEFAULT_EDCA, Ac, Knob, ParameterSet, Window, windows_of, with_windows
from apctl.dot11.frames import Frames
from apctl.dot11.radio import Counters, Report, Setup, StationCounters
from apctl.sim.cell import Cell
from apctl.sim.controllers import Apctl, Fixed
from apctl.sim.loop import run
from apctl.sim.result import Result
from apctl.sim.scenario import Flow, Scenario, Stations

SEED = 1
INTERVAL_S = 0.1024
CALL = Flow(Ac.VO, 0.08, "cbr", 200)  # fifty small packets a second
WINDOWS_ONLY = frozenset({Knob.CW})
DEFAULTS = windows_of(DEFAULT_EDCA)
# Not the standard's, so that a return to them differs from a return to the defaults.
OWN_EDCA = (DEFAULT_EDCA[Ac.BK], replace(DEFAULT_EDCA[Ac.BE], cwmin=31, cwmax=511), *DEFAULT_EDCA[Ac.VI :])


def scenario(*stations, settle_s=2, duration_s=3, **others):
    return Scenario(stations, settle_s=settle_s, duration_s=duration_s, seed=SEED, **others)


def saturated(count, ac=Ac.BE, packet_bytes=1000, downlink=False, **others):
    return Stations(count, (Flow(ac, packet_bytes=packet_bytes, downlink=downlink),), **others)


def transfers(count, **flow):
    """TCP, from or to 802.11n stations."""
    return Stations(count, (Flow(packet_bytes=1500, window_bytes=131072, **flow),), rate_mbps=65, ampdu=32)


def light(count, load_mbps, ac=Ac.BE, downlink=False, **others):
    return Stations(count, (Flow(ac, load_mbps, downlink=downlink),), **others)


def downloads(count, ac=Ac.BE, **others):
    return Stations(count, (Flow(ac, downlink=True),), **others)


def calls(count, ac=Ac.VO, **others):
    return Stations(count, (replace(CALL, ac=ac),), **others)


def settings(feedback=True, tune=WINDOWS_ONLY, **by_ac):
    """The default settings, but for such as `BE={"cw_ceiling": 63}`, and with only the windows tuned."""
    acs = tuple(replace(Settings().ac[ac], **by_ac.get(ac.name, {})) for ac in ACS)
    return Settings(ac=acs, feedback=feedback, tune=tune)


def windows(**cw_by_ac):
    """The default windows, but for such as `BE=127`, which does not grow."""
    return tuple(Window(*[cw_by_ac[ac.name]] * 2) if ac.name in cw_by_ac else DEFAULTS[ac] for ac in ACS)


def edca(**cw_by_ac):
    return tuple(
        replace(params, cwmin=window.cwmin, cwmax=window.cwmax)
        for params, window in zip(DEFAULT_EDCA, windows(**cw_by_ac), strict=True)
    )


@dataclass(frozen=True)
class Trace:
    result: Result
    decisions: tuple[Decision, ...]
    stations: tuple[StationReport, ...]
    settle_s: float

    def between(self, start_s, end_s=float("inf")):
        decisions = [each for each in self.decisions if start_s <= each.end_us / 1e6 < end_s]
        assert decisions
        return decisions

    @property
    def settled(self):
        return self.between(self.settle_s)

    def p_obs(self, ac=Ac.BE):
        return fmean(each.ac[ac].p_obs for each in self.settled)

    def usual(self, value_of):
        """The commonest value among the settled decisions."""
        return Counter(map(value_of, self.settled)).most_common(1)[0][0]

    def share(self, holds):
        """Of the settled decisions."""
        return fmean(map(holds, self.settled))

    @property
    def changes_s(self):
        return [now.end_us / 1e6 for before, now in pairwise(self.decisions) if now.windows != before.windows]


class Recorded(Apctl):
    """With `obeyed` false the cell keeps the operator's parameters, as in a dry run.

    `stated` are fields of the `Setup` that the pipeline is told at every step, as the daemon tells it.
    """

    def __init__(self, chosen=None, stated=None, obeyed=True):
        super().__init__(chosen or settings())
        self.history, self._fields, self._obeyed = [], stated, obeyed

    def start(self, cell):
        self._first, self._steered = super().start(cell), cell
        return self._first

    def decide(self, step):
        if self._fields is not None:
            setup = Setup(self._first, self._steered.parameters, **self._fields)
            self.history += self.pipeline.feed(Frames.of_report(step.start_us, Report(setup=setup)))
        wanted = super().decide(step)
        self.history += self.decisions
        return wanted if self._obeyed else self._first


def trace(scene, settings=None, *, stated=None, obeyed=True, on_step=None):
    """`on_step` gets the pipeline and the cell after each interval."""
    controller = Recorded(settings, stated, obeyed)
    result = run(scene, controller, on_step and (lambda cell, _: on_step(controller.pipeline, cell)))
    return Trace(result, tuple(controller.history), controller.pipeline.stations(), scene.settle_s)


def setup_row(time_us, operator=DEFAULT_EDCA, in_force=None, **others):
    setup = Setup(ParameterSet(operator), ParameterSet(in_force or operator), **others)
    return Frames.of_report(time_us, Report(setup=setup))


def listing(time_us, stations):
    """A poll that says who is associated. `stations` are addresses, or counters by address."""
    stations = stations if isinstance(stations, dict) else dict.fromkeys(stations, StationCounters())
    return Frames.of_report(time_us, Report(counters=Counters(stations)))


def regulation(*floors):
    return {
        "regulation": ParameterSet(with_windows([replace(each, txop_us=0) for each in DEFAULT_EDCA], floors))
    }


@cache
def fixed(scene, windows=None):
    """The result without apctl."""
    return run(scene, Fixed(windows))


def addresses(scene, group):
    """Of one of the scenario's groups of stations."""
    flows = Cell(scene, frames=False).flows
    return sorted({info.address for info in flows if info.stations is group})
