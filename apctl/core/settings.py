"""What the operator can ask of the controller."""

from __future__ import annotations

from dataclasses import dataclass

from apctl.dot11.edca import ALL_KNOBS, Knob


@dataclass(frozen=True, slots=True)
class AcSettings:
    exclude: bool = False  # leave all of this AC's parameters as the operator has them
    cw_floor: int = 3  # apctl chooses no window below this...
    cw_ceiling: int = 1023  # ...and none above this
    deadline_us: float | None = None  # bound on a backlogged station's mean time per delivered packet
    call_delay_us: float | None = None  # the mean access delay to aim at for a call
    txop_ceiling_us: int = 4096  # apctl chooses no TXOP limit above this


@dataclass(frozen=True, slots=True)
class Settings:
    ac: tuple[AcSettings, ...] = (
        AcSettings(call_delay_us=10_000),
        AcSettings(call_delay_us=10_000),
        AcSettings(call_delay_us=25_000),
        AcSettings(call_delay_us=10_000),
    )
    min_gain: float = 0.01  # expected rise in the geometric mean of throughput that is worth acting on
    feedback: bool = True  # let the LQI trim the model's optimum
    tune: frozenset[Knob] = ALL_KNOBS  # what apctl may change
