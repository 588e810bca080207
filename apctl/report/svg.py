"""Small step charts as inline SVG. They are ours so that a report needs no plotting library."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from html import escape

import numpy as np

from apctl.report.history import Values

_WIDTH, _HEIGHT = 440, 200
_LEFT, _RIGHT, _TOP, _BOTTOM = 56, 426, 10, 160  # of the plotting area
_STRIP_WIDTH, _STRIP_HEIGHT = 600, 100  # stretched to fit its table cell
_MOST_TICKS = 6
_TIME_UNITS = ((3 * 3600, 3600, "h"), (600, 60, "min"), (0, 1, "s"))  # from this many seconds: unit, name

Ticks = Sequence[tuple[float, str]]


def _round_step(span: float) -> float:
    """1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(span / _MOST_TICKS))
    return next(power * factor for factor in (1, 2, 5, 10) if span / (power * factor) <= _MOST_TICKS)


def round_ticks(top: float) -> list[float]:
    """From 0 to `top` at most."""
    step = _round_step(top)
    return [index * step for index in range(int(top / step + 1e-9) + 1)]


def value_ticks(low: float, high: float) -> Ticks:
    """From `low` or below to `high` or above."""
    step = _round_step(high - low)
    indices = range(math.floor(low / step), math.ceil(high / step) + 1)
    return [(index * step, f"{index * step:g}") for index in indices]


def time_ticks(duration_s: float) -> tuple[Ticks, str]:
    """Where to mark the time axis, in seconds, and the unit of the marks."""
    unit_s, unit = next((size, name) for start, size, name in _TIME_UNITS if duration_s >= start)
    return [(tick * unit_s, f"{tick:g}") for tick in round_ticks(duration_s / unit_s)], unit


def _scale(low: float, high: float, start: float, end: float) -> Callable[[Values], Values]:
    return lambda values: start + (np.clip(values, low, high) - low) / (high - low) * (end - start)


def _steps(edges: Values, levels: Values) -> str:
    """Path data that holds each level between two edges, with a gap for NaN."""
    parts: list[str] = []
    previous = None
    for start, end, level in zip(edges, edges[1:], levels, strict=False):
        height = None if math.isnan(level) else f"{level:.1f}"
        if height is not None:
            if previous is None:
                parts.append(f"M{start:.1f} {height}")
            elif height != previous:
                parts.append(f"V{height}")
            else:
                parts.pop()  # lengthen the last stretch
            parts.append(f"H{end:.1f}")
        previous = height
    return "".join(parts)


def chart(label: str, edges_s: Values, curves: dict[str, Values], y_ticks: Ticks, y_title: str) -> str:
    """Curves over time, by their CSS class. The first and last of `y_ticks` bound the vertical axis."""
    x_of = _scale(0, edges_s[-1], _LEFT, _RIGHT)
    y_of = _scale(y_ticks[0][0], y_ticks[-1][0], _BOTTOM, _TOP)
    x_ticks, unit = time_ticks(edges_s[-1])
    parts = [f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{escape(label)}">']
    for value, text in y_ticks:
        y = y_of(np.array(value))
        parts.append(f'<path class="grid" d="M{_LEFT} {y:.1f}H{_RIGHT}"/>')
        parts.append(f'<text x="{_LEFT - 6}" y="{y + 4:.1f}" text-anchor="end">{text}</text>')
    for value, text in x_ticks:
        x = x_of(np.array(value))
        parts.append(f'<path class="grid" d="M{x:.1f} {_BOTTOM}v5"/>')
        parts.append(f'<text x="{x:.1f}" y="{_BOTTOM + 18}" text-anchor="middle">{text}</text>')
    parts.append(
        f'<text x="{(_LEFT + _RIGHT) // 2}" y="{_HEIGHT - 5}" text-anchor="middle">time ({unit})</text>'
    )
    turned = f"translate(12 {(_TOP + _BOTTOM) // 2}) rotate(-90)"
    parts.append(f'<text transform="{turned}" text-anchor="middle">{escape(y_title)}</text>')
    for style, levels in curves.items():
        parts.append(f'<path class="curve {style}" d="{_steps(x_of(edges_s), y_of(levels))}"/>')
    return "".join(parts) + "</svg>"


def strip(label: str, edges_s: Values, levels: Values, top: float) -> str:
    """A filled curve without axes, for one row of a table."""
    edges = _scale(0, edges_s[-1], 0, _STRIP_WIDTH)(edges_s)
    heights = np.round(_scale(0, top, _STRIP_HEIGHT, 0)(levels))
    outline = f"{_steps(edges, heights)}V{_STRIP_HEIGHT}H0Z"
    return (
        f'<svg class="strip" viewBox="0 0 {_STRIP_WIDTH} {_STRIP_HEIGHT}" preserveAspectRatio="none" '
        f'role="img" aria-label="{escape(label)}"><path d="{outline}"/></svg>'
    )


def strip_axis(duration_s: float) -> str:
    """The time axis that a column of strips shares."""
    ticks, unit = time_ticks(duration_s)
    marks = "".join(
        f'<text x="{value / duration_s:.1%}" y="13">{text} {unit}</text>' for value, text in ticks
    )
    return f'<svg class="axis" aria-hidden="true">{marks}</svg>'
