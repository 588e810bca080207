"""One decision: from an account of the air to the whole parameter set."""

import statistics
import time
from itertools import pairwise

import numpy as np

from apctl.core.pipeline import Pipeline
from apctl.dot11.edca import ACS, DEFAULT_EDCA, Ac, Window, with_windows
from apctl.dot11.frames import Frames
from apctl.sim.cell import Cell
from apctl.sim.scenario import Flow, Scenario, Stations
from benchmarks.cost.figure import LINEAR_GROWTH, Figure

STATIONS = 200
SECONDS = 30
JOIN_AND_LEAVE_S = (10, 20)
REPEATS = 3
# Under default EDCA fifty saturated voice stations collide every time, and a monitor hears nothing.
WIDE_EDCA = with_windows(DEFAULT_EDCA, (Window(15, 1023),) * len(ACS))


def crowd(count):
    """Saturated stations in four ACs, and downloads. A fifth come and go, which calls for new optima."""
    join_s, leave_s = JOIN_AND_LEAVE_S
    staying, visiting, downloading = count // 5, count // 20, count // 50
    return Scenario(
        stations=(
            *(Stations(staying - downloading * (ac is Ac.BE), (Flow(ac),)) for ac in ACS),
            Stations(downloading, (Flow(downlink=True),)),
            *(Stations(visiting, (Flow(ac),), start_s=join_s, stop_s=leave_s) for ac in ACS),
        ),
        edca=WIDE_EDCA,
    )


class TimedPipeline(Pipeline):
    """Times the estimate and the search apart from the reading of frames. Most intervals need neither."""

    decision_ms = 0.0

    def _judge(self, account):
        started_s = time.thread_time()
        super()._judge(account)
        self.decision_ms = 1000 * (time.thread_time() - started_s)


def measure(_folder):
    decisions_ms, usual_ms, changes = _intervals_ms(crowd(STATIONS))
    mean_ms = statistics.fmean(usual_ms)
    yield Figure(
        f"{STATIONS} stations in four ACs: median", statistics.median(filter(None, decisions_ms)), "ms"
    )
    yield Figure("  mean for a beacon", statistics.fmean(decisions_ms), "ms", at_most=1)
    yield Figure("  worst", max(decisions_ms), "ms", at_most=10)
    yield Figure("  new optima among them", changes, "changes", at_least=1)
    yield Figure("with the interval's frames: mean", mean_ms, "ms")
    yield Figure("  worst", max(usual_ms), "ms")
    _, crowded_ms, _ = _intervals_ms(crowd(10 * STATIONS))
    growth = statistics.fmean(crowded_ms) / mean_ms
    yield Figure("ten times the stations: mean", growth, "x", at_most=LINEAR_GROWTH)
    yield Figure("  worst", max(crowded_ms) / max(usual_ms), "x", at_most=LINEAR_GROWTH)


def _intervals_ms(scenario):
    """The CPU time of each decision, that of each whole interval, and how often the parameters changed.

    The closed loop runs once. Its frames are then replayed, and each interval's median time is kept,
    so that the worst is the pipeline's own and not an interruption by the host.
    """
    cell = Cell(scenario)
    pipeline, steps, changes = Pipeline([cell.bssid]), [], 0
    for _ in range(SECONDS * 1_000_000 // scenario.beacon_interval_us):
        steps.append(cell.step())
        for decision in pipeline.feed(steps[-1].frames) + pipeline.advance(steps[-1].end_us):
            changes += decision.parameters != cell.parameters
            cell.advertise(decision.parameters)

    # Batches end half-way through an interval, so that each brings exactly one decision.
    frames = Frames.concatenate([step.frames for step in steps])
    ends = frames.time_us.searchsorted([(step.start_us + step.end_us) // 2 for step in steps]).tolist()
    first, *batches = [frames[start:end] for start, end in pairwise([0, *ends])]
    runs = []
    for _ in range(REPEATS):
        pipeline, times_ms = TimedPipeline([cell.bssid]), []
        pipeline.feed(first)
        for batch in batches:
            started_s, pipeline.decision_ms = time.thread_time(), 0.0
            pipeline.feed(batch)
            times_ms.append((pipeline.decision_ms, 1000 * (time.thread_time() - started_s)))
        runs.append(times_ms)
    return *np.median(runs, axis=0).T.tolist(), changes
