"""A progress bar on standard error. It is ours because `replay` must run with numpy alone."""

from __future__ import annotations

import shutil
import sys
import time

from apctl.text import ERASE_LINE

_FIRST_DRAW_S = 0.5  # quick jobs show nothing
_REDRAW_S = 0.1
_BAR_CELLS = 24


class Progress:
    """Shows how much of `total` is done, on a terminal only. Without a total it shows the count."""

    def __init__(self, label: str, total: float | None, unit: str = "") -> None:
        self._label = label
        self.total = total
        self._unit = unit
        self._enabled = sys.stderr.isatty()
        self._started_s = time.monotonic()
        self._next_draw_s = self._started_s + _FIRST_DRAW_S
        self._drawn = False

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *exception: object) -> None:
        self.clear()

    def update(self, done: float) -> None:
        if not self._enabled or (now_s := time.monotonic()) < self._next_draw_s:
            return
        self._next_draw_s = now_s + _REDRAW_S
        line = f"{self._label} {self._describe(done, now_s - self._started_s)}"
        self._write(line[: shutil.get_terminal_size().columns - 1])
        self._drawn = True

    def restart(self) -> None:
        """Begin another stage, whose remaining time is estimated afresh."""
        self._started_s = time.monotonic()

    def clear(self) -> None:
        """Make room for other output; the next update draws the bar again."""
        if self._drawn:
            self._write("")
            self._drawn = False

    def _describe(self, done: float, elapsed_s: float) -> str:
        if not self.total:
            return f"{done:,.0f} {self._unit}"
        share = min(done / self.total, 1.0)
        bar = "#" * round(share * _BAR_CELLS)
        left = f", {elapsed_s * (1 - share) / share:.0f} s left" if share > 0 else ""
        return f"[{bar:{_BAR_CELLS}}] {share:.0%}{left}"

    def _write(self, line: str) -> None:
        try:
            print(ERASE_LINE + line, end="", file=sys.stderr, flush=True)
        except OSError:  # the terminal has gone, which is no reason to lose the work
            self._enabled = False
