"""The table of flow airtimes, under tight and under slack deadlines."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from apctl.dot11.edca import Ac
from apctl.maths import Array
from apctl.paper import optimum, throughput
from apctl.paper.network import Network
from apctl.paper.points import point_rows, tight_acs
from apctl.paper.results.experiment import (
    DEADLINES_US,
    ComparedValue,
    ExperimentOptions,
    ExperimentResult,
    Row,
)
from apctl.paper.results.plotting import AC_COLOURS, panels

STATIONS = {Ac.BE: 1, Ac.VI: 2, Ac.VO: 2, Ac.BK: 1}
CASES = {"I": DEADLINES_US, "II": dict.fromkeys(Ac, 5000.0)}

# What the paper prints, shown beside the computed values and used for nothing else.
PUBLISHED_AIRTIME = {"I": (0.1565, 0.1530, 0.1550, 0.1562), "II": (0.1667, 0.1667, 0.1667, 0.1667)}
PUBLISHED_SUM = {"I": "0.9287", "II": "1"}
PUBLISHED_TIGHT = {"I": "'voice', flows 2 and 3 (VI)", "II": "none"}


def produce(options: ExperimentOptions) -> ExperimentResult:
    network = Network(STATIONS, product_y=options.product_y)
    rows: list[Row] = []
    findings = []
    airtimes = {}
    for case, deadlines_us in CASES.items():
        alpha = optimum.optimal_alpha(network, deadlines_us)
        airtimes[case] = throughput.airtime(network, alpha)
        points = point_rows(network, alpha, deadlines_us)
        for point, published in zip(points, PUBLISHED_AIRTIME[case], strict=True):
            rows.append({"case": case, **point, "paper_airtime": published})
            findings.append(
                ComparedValue(f"Case {case}, {point['ac']}", f"{published:.4f}", f"{point['airtime']:.4f}")
            )
        total = network.counts @ airtimes[case]
        findings += [
            ComparedValue(f"Case {case}, sum", PUBLISHED_SUM[case], f"{total:.4f}"),
            ComparedValue(
                f"Case {case}, tight deadlines",
                PUBLISHED_TIGHT[case],
                tight_acs(network, alpha, deadlines_us),
            ),
        ]
    return ExperimentResult("Airtime per flow", findings, {"airtime": rows}, {"airtime": _draw(airtimes)})


def _draw(airtimes: dict[str, Array]) -> Figure:
    figure, (row,) = panels(
        "Airtime per flow: 1 BE, 2 VI, 2 VO and 1 BK station", 1, len(CASES), share_rows=True
    )
    names = [ac.name for ac in STATIONS]
    for axes, (case, airtime) in zip(row, airtimes.items(), strict=True):
        bars = axes.bar(names, airtime, color=[AC_COLOURS[ac] for ac in STATIONS])
        axes.bar_label(bars, fmt="%.4f", label_type="center", color="white", fontweight="bold")
        axes.plot(names, PUBLISHED_AIRTIME[case], "kD", label="the paper's table")
        deadlines = ", ".join(f"{CASES[case][ac]:.0f}" for ac in STATIONS)
        axes.set(title=f"Case {case}: deadlines {deadlines} µs", xlabel="access category")
    row[0].set(ylabel="airtime (share of time)", ylim=(0, 1.3 * np.max(list(airtimes.values()))))
    row[0].legend(loc="upper left")
    return figure
