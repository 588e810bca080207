"""The plotted sections of the page."""

from __future__ import annotations

import numpy as np

from apctl.dot11.address import format_mac
from apctl.dot11.edca import ACS, Ac, cw_of
from apctl.report import svg
from apctl.report.history import Airtimes, Timeline

MAX_STATION_ROWS = 64
_AC_TITLES = ("BK, background", "BE, best effort", "VI, video", "VO, voice")
_WINDOW_TICKS = [(exponent, str(cw_of(exponent))) for exponent in range(0, 11, 2)]
_PROBABILITY_TICKS = [(tenths / 10, f"{tenths / 10:g}") for tenths in range(0, 11, 2)]


def _figure(ac: Ac, chart: str) -> str:
    return f'<figure class="{ac.name}"><figcaption>{_AC_TITLES[ac]}</figcaption>{chart}</figure>'


def _legend(solid: str, dashed: str) -> str:
    return f'<span class="key solid">{solid}</span> <span class="key dashed">{dashed}</span>'


def windows(timeline: Timeline) -> str:
    figures = []
    for ac in ACS:
        cwmin, cwmax = timeline.windows(ac)
        curves = {"solid": np.log2(cwmin + 1), "dashed": np.log2(cwmax + 1)}
        label = f"CWmin and CWmax of {ac.name} over time"
        figures.append(
            _figure(ac, svg.chart(label, timeline.edges_s(), curves, _WINDOW_TICKS, "window (slots)"))
        )
    return (
        "<h2>Windows</h2><p>What apctl wants advertised; yours where it leaves a category alone. "
        f'{_legend("CWmin", "CWmax")}</p><div class="charts">{"".join(figures)}</div>'
    )


def collisions(timeline: Timeline) -> str:
    figures = []
    for ac in ACS:
        observed, target = timeline.probabilities(ac)
        if np.isnan(observed).all() and np.isnan(target).all():
            continue
        label = f"Observed and optimal collision probability of {ac.name} over time"
        curves = {"solid": observed, "dashed": target}
        figures.append(
            _figure(ac, svg.chart(label, timeline.edges_s(), curves, _PROBABILITY_TICKS, "probability"))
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
