"""One best-effort station against 1 to 10 video stations."""

from __future__ import annotations

from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from apctl.dot11.edca import Ac
from apctl.errors import ApctlError
from apctl.paper import optimum, subgradient
from apctl.paper.network import Network
from apctl.paper.points import point_rows, tight_acs
from apctl.paper.results.experiment import ComparedValue, ExperimentOptions, ExperimentResult
from apctl.paper.results.plotting import AC_COLOURS, panels

VIDEO_STATIONS = range(1, 11)
DEADLINES_US = {Ac.BE: 1000.0, Ac.VI: 250.0}
AXIS_LABELS = {
    "throughput_mbps": "throughput per station (Mb/s)",
    "delay_us": "the paper's delay per packet (µs)",
    "tau": "attempt probability τ",
    "p": "collision probability p",
}

Rows = list[dict[str, Any]]


def network_with(video_stations: int) -> Network:
    """With two ACs Y_i has one term, so its sum and its product are the same."""
    return Network({Ac.BE: 1, Ac.VI: video_stations})


def produce(options: ExperimentOptions) -> ExperimentResult:
    rows: Rows = []
    for count in VIDEO_STATIONS:
        network = network_with(count)
        run = subgradient.best_run(network, DEADLINES_US)
        if run is None:
            raise ApctlError(f"Algorithm 1 did not converge for {count} video stations")
        by_scipy = point_rows(network, optimum.optimal_alpha(network, DEADLINES_US), DEADLINES_US)
        tight = tight_acs(network, run.alpha, DEADLINES_US)
        for row, check in zip(point_rows(network, run.alpha, DEADLINES_US), by_scipy, strict=True):
            rows.append({"video_stations": count, **row, "tight": tight, "scipy_tau": check["tau"]})
        options.report_progress(count / len(VIDEO_STATIONS))
    return ExperimentResult(
        "1 BE against 1 to 10 VI stations", _findings(rows), {"sweep": rows}, {"sweep": _draw(rows)}
    )


def _series(rows: Rows, ac: Ac, key: str) -> Any:
    return np.array([row[key] for row in rows if row["ac"] == ac.name])


def _stretches(rows: Rows) -> dict[str, list[int]]:
    """For each set of tight deadlines, the numbers of video stations that have it."""
    pairs = zip(_series(rows, Ac.BE, "tight"), VIDEO_STATIONS, strict=True)
    return {
        str(tight): [count for _, count in run] for tight, run in groupby(pairs, key=lambda pair: pair[0])
    }


def _findings(rows: Rows) -> list[ComparedValue]:
    spans = {
        tight: f"{counts[0]} to {counts[-1]}" if len(counts) > 1 else str(counts[0])
        for tight, counts in _stretches(rows).items()
    }
    ratio = _series(rows, Ac.VI, "throughput_mbps") / _series(rows, Ac.BE, "throughput_mbps")
    turn = 1 + int(np.argmax(np.diff(_series(rows, Ac.VI, "tau"))))
    late_p = {ac: _series(rows, ac, "p")[[turn, -1]] for ac in DEADLINES_US}
    disagreement = max(abs(row["tau"] / row["scipy_tau"] - 1) for row in rows)
    return [
        ComparedValue("Phase I: VI stations with no deadline tight", "1", spans.get("none", "never")),
        ComparedValue("Phase II: with both tight", "2 to 4", spans.get("BE and VI", "never")),
        ComparedValue("Phase III: the turn, where VI's τ jumps", "5", str(VIDEO_STATIONS[turn])),
        ComparedValue("Phases III and IV: with only BE's tight", "5 to 10", spans.get("BE", "never")),
        ComparedValue(
            "Phase IV: VI/BE throughput", "about 1.5", f"{ratio[turn]:.2f} rising to {ratio[-1]:.2f}"
        ),
        ComparedValue("Phase IV: p of BE", "rises slowly", "{:.3f} to {:.3f}".format(*late_p[Ac.BE])),
        ComparedValue("Phase IV: p of VI", "falls slightly", "{:.3f} to {:.3f}".format(*late_p[Ac.VI])),
        ComparedValue("Largest relative gap in τ, Algorithm 1 to scipy", "", f"{disagreement:.0e}"),
    ]


def _draw(rows: Rows) -> Figure:
    figure, grid = panels("One BE station against a growing number of VI stations", 2, 2)
    (_, delay_axes), (tau_axes, _) = grid
    both_tight = _stretches(rows).get("BE and VI")
    for ac, deadline_us in DEADLINES_US.items():
        delay_axes.axhline(deadline_us, color=AC_COLOURS[ac], linestyle=":", label=f"{ac.name} deadline")
    scipy_points = np.array([(row["video_stations"], row["scipy_tau"]) for row in rows]).T
    tau_axes.plot(*scipy_points, "k+", zorder=3, label="scipy's optimum")
    for axes, (key, label) in zip([*grid[0], *grid[1]], AXIS_LABELS.items(), strict=True):
        for ac in DEADLINES_US:
            axes.plot(VIDEO_STATIONS, _series(rows, ac, key), "o-", color=AC_COLOURS[ac], label=ac.name)
        if both_tight:
            edges = both_tight[0] - 0.5, both_tight[-1] + 0.5
            axes.axvspan(*edges, color="black", alpha=0.06, linewidth=0, label="both deadlines tight")
        axes.set(xlabel="VI stations", ylabel=label, xticks=VIDEO_STATIONS, ylim=(0, None))
        axes.legend(fontsize="small")
    return figure
