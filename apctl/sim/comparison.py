"""Several runs of one scenario, side by side, for people."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from apctl.sim.result import Result


def _figure(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:.3f}" if 0 < value < 0.1 else f"{value:.2f}"


def rows(results: Mapping[str, Result]) -> list[tuple[str, ...]]:
    """A header and the figures, with a column for each controller."""
    table = [("", *results)]
    runs = list(results.values())
    by_ac = [run.ac for run in runs]

    def add(label: str, value: Callable[[Result], float]) -> None:
        table.append((label, *(_figure(value(run)) for run in runs)))

    for ac, first in by_ac[0].items():
        count = f"{first.flows} flow{'s' * (first.flows > 1)}"
        table.append((f"{ac.name}, {count}, Mb/s", *(_figure(each[ac].total_mbps) for each in by_ac)))
    add("total, Mb/s", lambda run: run.total_mbps)
    add("geometric mean of the flows, Mb/s", lambda run: run.geomean_mbps)
    add("worst station, Mb/s", lambda run: run.worst_station_mbps)
    if any(run.neighbours_mbps for run in runs):
        add("neighbours' total, Mb/s", lambda run: run.neighbours_mbps)
    for ac in by_ac[0]:
        delays_ms = [each[ac].p95_delay_ms for each in by_ac]
        if any(delays_ms):
            flows = [each.info.flow for each in runs[0].flows if each.info.ac is ac]
            even = all(flow.arrivals == "cbr" for flow in flows if flow.load_mbps)
            whose = "calls'" if even else "light flows'"
            table.append((f"{ac.name} {whose} p95 delay, ms", *map(_figure, delays_ms)))
    for ac in by_ac[0]:
        windows = (f"{run.windows[ac].cwmin}/{run.windows[ac].cwmax}" for run in runs)
        table.append((f"{ac.name} cwmin/cwmax at the end", *windows))
        limits = (str(run.parameters.clients[ac].txop_us) for run in runs)
        table.append((f"{ac.name} TXOP limit at the end, µs", *limits))
        queues = (run.parameters.ap[ac] for run in runs)
        table.append(
            (f"{ac.name} at the AP, cwmin/cwmax/TXOP", *(f"{q.cwmin}/{q.cwmax}/{q.txop_us}" for q in queues))
        )
    table.append(("changes after settling", *(str(run.changes) for run in runs)))
    return table
