"""The look that all figures share."""

from __future__ import annotations

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from apctl.dot11.edca import Ac

# From Okabe and Ito's palette, which the colour-blind can tell apart. The HTML report uses the same.
AC_COLOURS = {Ac.BK: "#7f7f7f", Ac.BE: "#0072b2", Ac.VI: "#e69f00", Ac.VO: "#009e73"}
PANEL_INCHES = (4.6, 3.3)


def panels(title: str, rows: int, columns: int, share_rows: bool = False) -> tuple[Figure, list[list[Axes]]]:
    """A figure that needs no display, and its axes by row and column."""
    width, height = PANEL_INCHES
    figure = Figure(figsize=(width * max(columns, 2), height * rows + 0.5), layout="constrained")
    figure.suptitle(title)
    grid = figure.subplots(rows, columns, squeeze=False, sharey="row" if share_rows else False)
    for axes in grid.flat:
        axes.grid(alpha=0.3)
        axes.set_axisbelow(True)
    return figure, [list(row) for row in grid]
