"""Stations join and leave: the paper's controller on its model and on the simulator, beside apctl's."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from apctl.dot11.edca import ACS, Ac
from apctl.maths import Array
from apctl.paper import closed_loop, optimum
from apctl.paper.closed_loop import Report, Trace
from apctl.paper.network import BEACON_INTERVAL_S
from apctl.paper.points import point_rows
from apctl.paper.results.experiment import (
    DEADLINES_US,
    ComparedValue,
    ExperimentOptions,
    ExperimentResult,
    Row,
)
from apctl.paper.results.plotting import AC_COLOURS, panels
from apctl.paper.timeline import PHASES, PhaseSchedule
from apctl.sim.controllers import Apctl, Fixed

TITLES = {
    "paper-model": "the paper's controller, on its model",
    "paper-simulated": "the paper's controller, simulated",
    "apctl-simulated": "apctl's default controller, simulated",
    "edca-simulated": "default EDCA, simulated",
}
PROGRESS_EDGES = (0.0, 0.1, 0.25, 0.85, 1.0)  # of the runs above, roughly by their cost
SETTLED_WITHIN = 0.1  # of W*
SMOOTHING_INTERVALS = 20

Rows = list[dict[str, Any]]


def produce(options: ExperimentOptions) -> ExperimentResult:
    timeline = PhaseSchedule(options.seconds, options.product_y)

    def reporter(run: int) -> Report:
        first, last = PROGRESS_EDGES[run : run + 2]
        return lambda share: options.report_progress(first + share * (last - first))

    runs = [closed_loop.run_on_model(timeline, DEADLINES_US, reporter(0))]
    # apctl gets no deadlines: it takes them as real time per packet, and these are then out of reach.
    for controller in (closed_loop.ReportingClients(timeline, DEADLINES_US), Apctl(), Fixed()):
        runs.append(closed_loop.run_on_simulator(timeline, controller, options.seed, reporter(len(runs))))
    traces = dict(zip(TITLES, runs, strict=True))

    optima = [
        point_rows(network, optimum.optimal_alpha(network, DEADLINES_US), DEADLINES_US)
        for network in timeline.networks
    ]
    phases = _phase_rows(timeline, traces, optima)
    return ExperimentResult(
        f"Adaptivity, in {PHASES} phases of {timeline.phase_s:g} s",
        _findings(timeline, traces, optima, phases),
        {"adaptivity": _interval_rows(timeline, traces), "adaptivity-phases": phases},
        {"adaptivity": _draw(timeline, traces, optima), "adaptivity-stations": _draw_stations(timeline)},
    )


def _interval_rows(timeline: PhaseSchedule, traces: dict[str, Trace]) -> list[Row]:
    rows: list[Row] = []
    for k in range(timeline.intervals):
        for ac, count in timeline.network_at(k).stations.items():
            row: dict[str, object] = {"t_s": k * BEACON_INTERVAL_S, "ac": ac.name, "stations": count}
            for name, trace in traces.items():
                row |= {f"{name}_w": trace.w[k, ac], f"{name}_throughput_mbps": trace.station_mbps[k, ac]}
            rows.append(row)
    return rows


def _phase_rows(timeline: PhaseSchedule, traces: dict[str, Trace], optima: list[Rows]) -> Rows:
    """Means over the second half of each phase, beside the paper's optimum."""
    rows = []
    for name, trace in traces.items():
        for phase, network in enumerate(timeline.networks):
            end = (phase + 1) * timeline.phase_intervals
            late = slice(end - timeline.phase_intervals // 2, end)
            for ac, best in zip(network.acs, optima[phase], strict=True):
                attempts = trace.attempts[late, ac].sum()
                rows.append(
                    {
                        "run": name,
                        "phase": phase + 1,
                        "ac": ac.name,
                        "stations": network.stations[ac],
                        "w": trace.w[late, ac].mean(),
                        "p": trace.collisions[late, ac].sum() / attempts if attempts else None,
                        "throughput_mbps": trace.station_mbps[late, ac].mean(),
                        **{f"optimal_{key}": best[key] for key in ("w", "p", "throughput_mbps")},
                    }
                )
    return rows


def _findings(
    timeline: PhaseSchedule, traces: dict[str, Trace], optima: list[Rows], phases: Rows
) -> list[ComparedValue]:
    def of_phase(name: str) -> list[Rows]:
        return [[row for row in phases if (row["run"], row["phase"]) == (name, n + 1)] for n in range(PHASES)]

    findings = []
    for name in ("paper-model", "paper-simulated"):
        settling = (_settling(timeline, traces[name], phase, optima[phase]) for phase in range(PHASES))
        errors = (max(abs(row["w"] / row["optimal_w"] - 1) for row in rows) for rows in of_phase(name))
        findings += [
            ComparedValue(f"{name}: s until all W stay within 10% of W*", "very quickly", " ".join(settling)),
            ComparedValue(
                f"{name}: worst W error, second half", "negligible", " ".join(f"{e:6.0%}" for e in errors)
            ),
        ]
    for name in traces:
        means = (f"{_geometric_mean_mbps(rows):6.2f}" for rows in of_phase(name))
        findings.append(ComparedValue(f"{name}: geometric mean, Mb/s", "", " ".join(means)))
    return findings


def _geometric_mean_mbps(rows: Rows) -> float:
    stations = sum(row["stations"] for row in rows)
    return float(np.prod([row["throughput_mbps"] ** (row["stations"] / stations) for row in rows]))


def _settling(timeline: PhaseSchedule, trace: Trace, phase: int, best: Rows) -> str:
    first = phase * timeline.phase_intervals
    w = trace.w[first : first + timeline.phase_intervals, list(timeline.networks[phase].acs)]
    away = (np.abs(w / [row["w"] for row in best] - 1) > SETTLED_WITHIN).any(axis=1)
    if away[-1]:
        return " never"
    return f"{BEACON_INTERVAL_S * (np.flatnonzero(away).max(initial=-1) + 1):6.1f}"


def _draw(timeline: PhaseSchedule, traces: dict[str, Trace], optima: list[Rows]) -> Figure:
    figure, (windows, throughputs) = panels("Stations join and leave", 2, len(traces), share_rows=True)
    edges_s = np.linspace(0, PHASES * timeline.phase_s, timeline.intervals + 1)
    block = max(n for n in range(1, SMOOTHING_INTERVALS + 1) if timeline.phase_intervals % n == 0)
    # BK is drawn first and wider, so that it shows where it has BE's window.
    widths = {ac: {"linewidth": 1.8 if ac is Ac.BK else 0.9} for ac in ACS}
    for top, bottom, (name, trace) in zip(windows, throughputs, traces.items(), strict=True):
        smooth_mbps = trace.station_mbps.reshape(-1, block, len(ACS)).mean(axis=1)
        for ac in ACS:
            _stairs(top, edges_s, trace.w[:, ac], color=AC_COLOURS[ac], label=ac.name, **widths[ac])
            _stairs(bottom, edges_s[::block], smooth_mbps[:, ac], color=AC_COLOURS[ac])
        if name.startswith("paper"):
            _draw_optimum(top, timeline, optima, "w")
            _draw_optimum(bottom, timeline, optima, "throughput_mbps")
        top.set_yscale("log", base=2)
        top.yaxis.set_major_formatter("{x:.0f}")
        top.set(title=TITLES[name], xlabel="time (s)")
        bottom.set(xlabel="time (s)")
    windows[0].set_ylabel("W = CWmin + 1 (slots)")
    throughputs[0].set_ylabel(f"throughput per station\n(Mb/s, {block * BEACON_INTERVAL_S:g} s means)")
    windows[0].plot([], [], "k:", label="the paper's optimum")
    figure.legend(*windows[0].get_legend_handles_labels(), loc="outside lower center", ncols=len(ACS) + 1)
    return figure


def _stairs(axes: Axes, edges: Array, values: Array, **style: Any) -> None:
    axes.plot(edges, np.append(values, values[-1]), drawstyle="steps-post", **style)


def _draw_optimum(axes: Axes, timeline: PhaseSchedule, optima: list[Rows], key: str) -> None:
    for phase, network in enumerate(timeline.networks):
        span_s = timeline.phase_s * np.array([phase, phase + 1])
        for ac, best in zip(network.acs, optima[phase], strict=True):
            axes.plot(span_s, [best[key]] * 2, ":", color=AC_COLOURS[ac])


def _draw_stations(timeline: PhaseSchedule) -> Figure:
    figure, ((axes,),) = panels("Who is on the air", 1, 1)
    starts_s = timeline.phase_s * np.arange(PHASES)
    below = np.zeros(PHASES)
    for ac in reversed(ACS):
        counts = np.array([network.stations.get(ac, 0) for network in timeline.networks])
        axes.bar(starts_s, counts, timeline.phase_s, below, align="edge", color=AC_COLOURS[ac], label=ac.name)
        below += counts
    axes.set(xlabel="time (s)", ylabel="saturated stations")
    figure.legend(loc="outside right center")
    return figure
