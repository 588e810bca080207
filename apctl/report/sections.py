"""The plotted sections of the page."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from apctl.dot11.address import format_mac
from apctl.dot11.edca import ACS, Ac, cw_of
from apctl.report import svg
from apctl.report.history import PARAMETERS, SIDES, Airtimes, DecisionHistory
from apctl.trial.schedule import Arm

MAX_STATION_ROWS = 64
_AC_TITLES = ("BK, background", "BE, best effort", "VI, video", "VO, voice")
_WHOSE = {"ac": "the clients'", "ap": "the AP's"}
_WINDOW_TICKS = [(exponent, str(cw_of(exponent))) for exponent in range(0, 11, 2)]
_PROBABILITY_TICKS = [(tenths / 10, f"{tenths / 10:g}") for tenths in range(0, 11, 2)]


def _figure(ac: Ac, chart: str, caption: str = "") -> str:
    return f'<figure class="{ac.name}"><figcaption>{caption or _AC_TITLES[ac]}</figcaption>{chart}</figure>'


def _legend(solid: str, dashed: str) -> str:
    return f'<span class="key solid">{solid}</span> <span class="key dashed">{dashed}</span>'


def _varies(history: DecisionHistory, ac: Ac) -> bool:
    return any(len(set(history.parameter(side, ac, key))) > 1 for side in SIDES for key in PARAMETERS)


def _windows(history: DecisionHistory, side: str, ac: Ac) -> str:
    cwmin, cwmax = (np.log2(history.parameter(side, ac, key) + 1) for key in ("cwmin", "cwmax"))
    caption = f"{ac.name}, {_WHOSE[side]} windows"
    curves = {"solid": cwmin, "dashed": cwmax}
    chart = svg.chart(f"{caption} over time", history.edges_s(), curves, _WINDOW_TICKS, "window (slots)")
    return _figure(ac, chart, f"{caption} {_legend('CWmin', 'CWmax')}")


def _txop_limits(history: DecisionHistory, ac: Ac) -> str:
    clients, ap = (history.parameter(side, ac, "txop_us") / 1000 for side in SIDES)
    ticks = svg.value_ticks(0, max(clients.max(), ap.max(), 1))
    caption = f"{ac.name}, TXOP limits"
    curves = {"solid": clients, "dashed": ap}
    chart = svg.chart(f"{caption} over time", history.edges_s(), curves, ticks, "limit (ms)")
    return _figure(ac, chart, f"{caption} {_legend('clients', 'AP')}")


def parameters(history: DecisionHistory) -> str:
    plotted = [ac for ac in ACS if ac is Ac.BE or _varies(history, ac)]
    figures = []
    for ac in plotted:
        figures += [*(_windows(history, side, ac) for side in SIDES), _txop_limits(history, ac)]
    others = ", ".join(ac.name for ac in ACS if ac not in plotted)
    return (
        "<h2>Parameters</h2><p>What apctl wants advertised to the clients, and for the AP's own queues; "
        f"yours where it leaves them alone.{f' No change in {others}.' if others else ''}</p>"
        f'<div class="charts">{"".join(figures)}</div>'
    )


def pairs(history: Sequence[Mapping[str, Any]]) -> str:
    """A trial's pairs of phases, each drawn up to the time at which it ended."""
    edges_s = np.array([0, *(pair["t"] for pair in history)], np.float64)
    if edges_s[-1] <= 0:
        return ""
    operator, apctl = (np.array([pair["total_mbps"][arm] for pair in history]) for arm in Arm)
    gains = 100 * np.array([pair["gain"] for pair in history], np.float64)
    totals_chart = svg.chart(
        "Total throughput in each pair of phases",
        edges_s,
        {"solid": apctl, "dashed": operator},
        svg.value_ticks(0, max(operator.max(), apctl.max(), 1)),
        "Mb/s",
    )
    gains_chart = svg.chart(
        "Gain in each pair of phases",
        edges_s,
        {"solid": gains, "dashed": np.zeros_like(gains)},
        svg.value_ticks(np.nanmin([*gains, -5]), np.nanmax([*gains, 5])),
        "%",
    )
    figures = (
        _figure(Ac.BE, totals_chart, f"Total throughput {_legend('with apctl', 'without')}"),
        _figure(Ac.BE, gains_chart, "Gain in the geometric mean"),
    )
    return f'<h2>Each pair of phases</h2><div class="charts">{"".join(figures)}</div>'


def collisions(history: DecisionHistory) -> str:
    figures = []
    for ac in ACS:
        observed, target = history.probabilities(ac)
        if np.isnan(observed).all() and np.isnan(target).all():
            continue
        label = f"Observed and optimal collision probability of {ac.name} over time"
        curves = {"solid": observed, "dashed": target}
        figures.append(
            _figure(ac, svg.chart(label, history.edges_s(), curves, _PROBABILITY_TICKS, "probability"))
        )
    heading = "<h2>Collision probability</h2>"
    if not figures:
        return f"{heading}<p>No category carried enough traffic for an estimate.</p>"
    return (
        f"{heading}<p>How often an attempt collides, against the optimum. "
        f'{_legend("observed, p", "optimal, p*")}</p><div class="charts">{"".join(figures)}</div>'
    )


def airtime(airtimes: Airtimes) -> str:
    heading = "<h2>Airtime of each station</h2>"
    stations = airtimes.busiest_first()[:MAX_STATION_ROWS]
    if not stations:
        return f"{heading}<p>No uplink airtime was measured.</p>"
    stations.sort(key=lambda station: (station.ac, station.address))
    series = [(format_mac(station.address), station.ac.name, station.totals_us) for station in stations]
    top = max(airtimes.shares(totals_us).max() for _, _, totals_us in series)
    others_us = np.array(airtimes.everyone_us) - np.sum([station.totals_us for station in stations], axis=0)
    if others_us[-1] > 0:
        series.append(("all others", "", others_us.tolist()))
    edges_s = np.array(airtimes.times_s)
    rows = []
    for name, ac_name, totals_us in series:
        strip = svg.strip(f"Airtime of {name} over time", edges_s, airtimes.shares(totals_us), top)
        mean = totals_us[-1] / 1e6 / edges_s[-1]
        rows.append(
            f'<tr class="{ac_name}"><th>{name}</th><td>{ac_name}</td><td>{mean:.2%}</td><td>{strip}</td></tr>'
        )
    return (
        f"{heading}<p>Share of time on the uplink. Every row is drawn from 0 to {top:.1%}.</p>"
        '<table class="stations"><thead><tr><th>station</th><th>AC</th><th>mean</th>'
        f"<th>{svg.strip_axis(edges_s[-1])}</th></tr></thead><tbody>{''.join(rows)}</tbody></table>"
    )
