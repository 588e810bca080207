"""Values that are valid, but almost surely a slip: a wrong unit, an exponent, a thousands separator.

They are warned of rather than refused, since a daemon that ran with one must start again after an upgrade.
"""

from __future__ import annotations

from collections.abc import Iterator

from apctl.core.settings import AcSettings, Settings
from apctl.dot11.edca import ACS, DEFAULT_EDCA, TXOP_UNIT_US, Ac, cw_of

_SHORTEST_DELAY_US = {
    "deadline_us": 120,  # AIFS, a preamble, SIFS and an ACK
    "call_delay_us": 1000,  # less than one other station's burst
}
_LONGEST_DELAY_US = 1_000_000  # queues drop a packet sooner
_SHORTEST_TXOP_US = 512  # one full-sized packet and its ACK at 36 Mb/s or so
_HIGHEST_FLOOR = 255  # a lone sender then idles for over a millisecond before each access
_LARGEST_MIN_GAIN = 0.5


def doubts(settings: Settings) -> Iterator[str]:
    """A sentence for each, which starts with the key."""
    if settings.min_gain > _LARGEST_MIN_GAIN:
        yield (
            f"min_gain = {settings.min_gain:g} asks for a rise of {settings.min_gain:.0%}, "
            "so apctl will seldom act; 1% is written 0.01"
        )
    for ac in ACS:
        for key, reason in _doubts_of_ac(ac, settings.ac[ac]):
            yield f"{key} = {getattr(settings.ac[ac], key):.10g} in {ac.name} {reason}"


def _doubts_of_ac(ac: Ac, settings: AcSettings) -> Iterator[tuple[str, str]]:
    for key, shortest_us in _SHORTEST_DELAY_US.items():
        delay_us = getattr(settings, key)
        if delay_us is not None and delay_us < shortest_us:
            meant = f"{delay_us:g} ms is written {1000 * delay_us:.0f}"
            yield key, f"is too short for a busy cell to meet; the unit is microseconds, and {meant}"
        elif isinstance(delay_us, float) and delay_us < 1000:
            yield key, f"has a decimal point; if that separates thousands, write {1000 * delay_us:.0f}"
        elif delay_us is not None and delay_us > _LONGEST_DELAY_US:
            yield key, "is over a second, so it protects nothing; the unit is microseconds"
    if settings.cw_ceiling < DEFAULT_EDCA[ac].cwmin:
        meant = f"hostapd's exponent {settings.cw_ceiling} is written {cw_of(settings.cw_ceiling)}"
        yield "cw_ceiling", f"is below the standard's smallest window there; {meant}"
    if settings.cw_floor > _HIGHEST_FLOOR:
        yield "cw_floor", "leaves only windows that suit a large crowd; was cw_ceiling meant?"
    if settings.txop_ceiling_us < _SHORTEST_TXOP_US:
        units = settings.txop_ceiling_us
        meant = f"hostapd's txop_limit of {units} is written {units * TXOP_UNIT_US}"
        yield "txop_ceiling_us", f"is too short for a burst; the unit is microseconds, and {meant}"
