"""The README's picture: a row for each cell, with the gain in throughput and the delay of its calls."""

import math
import textwrap
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from benchmarks.ns3.cells import CELLS
from benchmarks.ns3.controllers import TITLES
from benchmarks.ns3.figures import Results, format_delay, format_gain, gain, mean

_COLOURS = {"default": "#555555", "cac": "#b9bec4", "fixed": "#ecc078", "apctl": "#0b62b0"}
_FILLED = 0.8  # of a row's height
_LABEL_ROOM = 0.2  # of a panel's width


def _bars(axes: Axes, row: int, bars: dict[str, tuple[float, str]]) -> None:
    """One for each controller, from its length and its label."""
    height = _FILLED / max(len(bars), 3)
    for place, (controller, (length, label)) in enumerate(bars.items()):
        y = row + (place - (len(bars) - 1) / 2) * height
        drawn = axes.barh(y, length, 0.9 * height, color=_COLOURS[controller])
        colour, weight = (_COLOURS["apctl"], "bold") if controller == "apctl" else ("black", "normal")
        axes.bar_label(drawn, [label], padding=3, fontsize=8.5, color=colour, weight=weight)


def draw(results: Results, path: Path) -> None:
    """`results` must hold default EDCA's, which the gains are counted from."""
    figure = Figure(figsize=(9, 1.2 + 0.72 * len(results)), layout="constrained")
    throughput, delay = figure.subplots(1, 2, sharey=True, width_ratios=(5, 3))
    for row, by_controller in enumerate(results.values()):
        default = by_controller["default"]
        gains = {
            name: gain(runs, default).overall for name, runs in by_controller.items() if name != "default"
        }
        _bars(throughput, row, {name: (share, format_gain(share)) for name, share in gains.items()})
        delays = {name: ms for name, runs in by_controller.items() if (ms := mean(runs).delay_ms) is not None}
        _bars(
            delay, row, {name: (0 if math.isinf(ms) else ms, format_delay(ms)) for name, ms in delays.items()}
        )
        if not delays:
            delay.annotate(
                "no calls", (0, row), (4, 0), textcoords="offset points", va="center", color="#999999"
            )

    throughput.set_title("Throughput against default EDCA\n(geometric mean; more is better)", fontsize=10)
    throughput.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    throughput.set_yticks(range(len(results)), [textwrap.fill(CELLS[name].title, 24) for name in results])
    throughput.set_ylim(len(results) - 0.5, -0.5)
    delay.set_title("Delay of calls in ms\n(95th percentile; less is better)", fontsize=10)
    for axes in (throughput, delay):
        least, most = min(axes.dataLim.x0, 0), max(axes.dataLim.x1, 0.1)
        room = _LABEL_ROOM * (most - least)
        axes.set_xlim(least - room if least else 0, most + room)
        axes.axvline(0, color=_COLOURS["default"], linewidth=1)
        for row in range(0, len(results), 2):
            axes.axhspan(row - 0.5, row + 0.5, color="#f4f6f8", zorder=0)
        axes.spines[["top", "right", "left"]].set_visible(False)
        axes.tick_params(left=False)
        axes.locator_params("x", nbins=6, steps=[1, 2, 5, 10])

    controllers = next(iter(results.values()))
    seeds = len(controllers["default"])
    figure.legend(
        handles=[Patch(color=_COLOURS[name], label=TITLES[name]) for name in controllers],
        title="Simulated in ns-3, " + (f"mean of {seeds} seeds" if seeds > 1 else "one seed"),
        loc="outside lower center",
        ncols=len(controllers),
        frameon=False,
    )
    figure.savefig(path, format="png", dpi=110, metadata={"Software": None})
