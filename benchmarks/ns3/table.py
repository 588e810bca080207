"""The results as a Markdown table."""

from collections.abc import Iterator

from benchmarks.ns3.controllers import TITLES
from benchmarks.ns3.figures import Figures, Results, format_delay, format_gain, gain, mean

HEADER = (
    *("cell", "parameters", "geometric mean, Mb/s", "gain (range over seeds)", "total, Mb/s"),
    *("worst flow, Mb/s", "calls' p95 delay, ms", "neighbour, Mb/s"),
)
_ALIGNMENT = ("---", "---", *("---:" for _ in HEADER[2:]))


def _gain_text(runs: list[Figures], default: list[Figures]) -> str:
    overall, by_seed = gain(runs, default)
    least, most = format_gain(min(by_seed)), format_gain(max(by_seed))
    return format_gain(overall) + (f" ({least} to {most})" if least != most else "")


def _rows(results: Results) -> Iterator[tuple[str, ...]]:
    for cell, by_controller in results.items():
        default = by_controller.get("default")
        for place, (controller, runs) in enumerate(by_controller.items()):
            figures = mean(runs)
            yield (
                "" if place else f"`{cell}`",
                TITLES[controller],
                f"{figures.geomean_mbps:.2f}",
                _gain_text(runs, default) if default and controller != "default" else "",
                f"{figures.total_mbps:.1f}",
                f"{figures.worst_mbps:.2f}",
                "" if figures.delay_ms is None else format_delay(figures.delay_ms),
                "" if figures.neighbour_mbps is None else f"{figures.neighbour_mbps:.2f}",
            )


def markdown(results: Results) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (HEADER, _ALIGNMENT, *_rows(results)))
