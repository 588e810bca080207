"""What mac80211 hands to a radio's driver for its transmit queues. Only the kernel's log has it."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from apctl.dot11.edca import ACS, TXOP_UNIT_US, Ac, AcParams, Edca

DYNAMIC_DEBUG = Path("/sys/kernel/debug/dynamic_debug/control")
CONF_TX = re.compile(
    r"(\S+): mac80211_hwsim_conf_tx \(queue=(\d) txop=(\d+) cw_min=(\d+) cw_max=(\d+) aifs=(\d+)"
)
AC_OF_QUEUE = (Ac.VO, Ac.VI, Ac.BE, Ac.BK)


@contextmanager
def driver_logging() -> Iterator[None]:
    """A DriverLog works only inside this."""
    DYNAMIC_DEBUG.write_text("func mac80211_hwsim_conf_tx +p")
    try:
        yield
    finally:
        DYNAMIC_DEBUG.write_text("func mac80211_hwsim_conf_tx -p")


class DriverLog:
    def __init__(self, phy: str) -> None:
        self._phy = phy
        self._calls: dict[Ac, list[AcParams]] = {ac: [] for ac in ACS}
        self._kmsg = os.open("/dev/kmsg", os.O_RDONLY | os.O_NONBLOCK)
        os.lseek(self._kmsg, 0, os.SEEK_END)

    def calls(self, ac: Ac) -> list[AcParams]:
        """For all the radio's interfaces, in order: the log does not say for which."""
        while True:
            try:
                record = os.read(self._kmsg, 8192).decode()
            except BlockingIOError:
                return list(self._calls[ac])
            except BrokenPipeError:  # the log has wrapped
                continue
            if (call := CONF_TX.search(record)) and call[1] == self._phy:
                queue, txop, cwmin, cwmax, aifsn = map(int, call.groups()[1:])
                self._calls[AC_OF_QUEUE[queue]].append(AcParams(cwmin, cwmax, aifsn, txop * TXOP_UNIT_US))

    def edca(self) -> Edca:
        """What it was last given, as a chip with one set of queues would hold it."""
        return tuple(calls[-1] for ac in ACS if (calls := self.calls(ac)))

    def close(self) -> None:
        if self._kmsg >= 0:
            os.close(self._kmsg)
        self._kmsg = -1
