"""apctl's choice of windows, and the limits that it is made within."""

from __future__ import annotations

from dataclasses import dataclass

from apctl.core.settings import Settings
from apctl.dot11.edca import ACS, Ac, Edca, Window, Windows


@dataclass(frozen=True, slots=True)
class Context:
    operator: Edca
    in_force: Edca
    settings: Settings
    floors: Windows | None

    @property
    def has_deadlines(self) -> bool:
        return any(ac.deadline_us is not None for ac in self.settings.ac)


@dataclass(frozen=True, slots=True)
class Choice:
    """The model's windows, None for an AC left alone, and the LQI's trim of them in octaves."""

    windows: tuple[Window | None, ...] = (None,) * len(ACS)
    octaves: int = 0

    @property
    def overridden(self) -> frozenset[Ac]:
        return frozenset(ac for ac in ACS if self.windows[ac])

    def untrimmed(self, context: Context) -> Windows:
        return tuple(
            window or params.window for window, params in zip(self.windows, context.operator, strict=True)
        )

    def trimmed(self, context: Context) -> Windows:
        """The configured and the regulatory limits are applied here, last, so that no path avoids one."""
        windows = []
        for ac, window in enumerate(self.windows):
            limits, floor = context.settings.ac[ac], context.floors[ac] if context.floors else Window(1, 1)
            if window is None or limits.exclude:
                windows.append(context.operator[ac].window)
                continue
            cw = int((window.cwmin + 1) * 2.0**self.octaves) - 1
            cw = max(min(max(cw, limits.cw_floor), limits.cw_ceiling), floor.cwmin)
            windows.append(Window(cw, max(cw, floor.cwmax)))
        return tuple(windows)


HANDS_OFF = Choice()
