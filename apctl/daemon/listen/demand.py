"""When apctl's own monitor is up. Reads no clock.

While a monitor is up, mac80211 turns off the whole radio's encapsulation offload. Each change makes the
driver set itself up anew, so changes have to be rare too.
"""

from __future__ import annotations

FIRST_LINGER_US = 15_000_000
LAST_LINGER_US = 240_000_000
SOON_LINGERS = 4  # wanted again within this many, it was taken down too early
FIRST_REST_US = 60_000_000
LAST_REST_US = 3_600_000_000


class MonitorDemand:
    """Up at once when it is wanted, and down once it has not been for a while."""

    def __init__(self) -> None:
        self.up = False
        self._linger_us = FIRST_LINGER_US
        self._wanted_us = 0
        self._down_us: int | None = None
        self._rest_us = FIRST_REST_US
        self._rested_us: int | None = None

    def update(self, now_us: int, wanted: bool) -> None:
        if wanted and (self._rested_us is None or now_us >= self._rested_us):
            if not self.up and self._down_us is not None:
                soon = now_us - self._down_us < SOON_LINGERS * self._linger_us
                linger_us = 2 * self._linger_us if soon else self._linger_us // 2
                self._linger_us = min(max(linger_us, FIRST_LINGER_US), LAST_LINGER_US)
            self.up, self._wanted_us = True, now_us
        elif self.up and now_us - self._wanted_us >= self._linger_us:
            self.up, self._down_us = False, now_us
            self._rest_us = FIRST_REST_US

    def rest(self, now_us: int) -> None:
        """Keep a monitor down that gives nothing, for longer each time."""
        self.up, self._down_us = False, None
        self._rested_us = now_us + self._rest_us
        self._rest_us = min(4 * self._rest_us, LAST_REST_US)
