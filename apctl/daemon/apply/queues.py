"""Writes the AP's own queues through nl80211, and remembers which ACs may hold apctl's values."""

from __future__ import annotations

import errno
import logging
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from apctl.daemon.apply.connection import HostapdConnection
from apctl.daemon.apply.operator_queues import BssQueues, QueuesUnknown, loaded_values, operator_queues
from apctl.dot11.edca import ACS, DEFAULT_AP_EDCA, Ac, AcParams, Edca
from apctl.dot11.regulation import limit_edca
from apctl.errors import ApctlError
from apctl.hostapd.access_point import AccessPoint
from apctl.hostapd.writer import writable
from apctl.radio.nl80211 import InterfaceType, Nl80211, RadioError

log = logging.getLogger(__name__)

REWRITE_PERIOD_S = 30.0  # whatever overwrites them unseen has this long
LOOK_PERIOD_S = 60.0  # while they are unknown
_GONE = (errno.ENODEV, errno.ENETDOWN, errno.ENOLINK)  # it gets new queues when it comes back
_REFUSED = (errno.EOPNOTSUPP, errno.EINVAL)


class SavedQueues(NamedTuple):
    configured: Edca
    bsses: tuple[BssQueues, ...]
    touched: tuple[Ac, ...]


class ApQueues:
    """An AC that apctl steers gets the same values on every BSS, and goes back to each BSS's own."""

    def __init__(self, open_radio: Callable[[], Nl80211]) -> None:
        self.unknown: str | None = "hostapd is not beaconing"  # why the operator's cannot be known
        self.refusal: str | None = None
        self._open_radio = open_radio
        self._configured: Edca | None = None  # the tx_queue_* values that hostapd has loaded
        self._bsses: tuple[BssQueues, ...] = ()
        self._held: dict[Ac, AcParams | None] = {}  # the ACs that may be apctl's; None if in doubt
        self._written: dict[Ac, AcParams] = {}
        self._inputs: object = None
        self._enables = 0
        self._written_s = self._looked_s = 0.0

    @property
    def touched(self) -> bool:
        return bool(self._held)

    @property
    def tunable(self) -> bool:
        return self.unknown is None and self.refusal is None

    @property
    def operator(self) -> Edca:
        """The first BSS's; the best guess while they are unknown."""
        return self._bsses[0].operator if self._bsses else self._configured or DEFAULT_AP_EDCA

    @property
    def in_force(self) -> Edca:
        return tuple(self._written.get(ac, self.operator[ac]) for ac in ACS)

    @property
    def saved(self) -> SavedQueues | None:
        if self._configured is None or not self._held:
            return None
        return SavedQueues(self._configured, self._bsses, tuple(sorted(self._held)))

    def recover(self, saved: SavedQueues) -> None:
        self._configured, self._bsses, self._inputs = saved.configured, saved.bsses, None
        self._held = dict.fromkeys(saved.touched)

    def forget(self) -> None:
        """A new hostapd has set them all afresh."""
        self._configured = self._inputs = self.refusal = None
        self._bsses, self._held, self._written = (), {}, {}

    def follow(self, ap: AccessPoint, connection: HostapdConnection, look: bool = False) -> None:
        """Keep up with a hostapd that is beaconing. `look` asks the kernel although nothing seems new."""
        inputs = ap.identity, ap.attached, connection.bsses, connection.config, connection.enables
        overdue = self.unknown is not None and time.monotonic() - self._looked_s > LOOK_PERIOD_S
        if inputs == self._inputs and not (look or overdue):
            return
        just_enabled = connection.enables != self._enables
        if inputs != self._inputs:
            self._held = dict.fromkeys(self._held)
        if just_enabled:  # hostapd has written its own
            self.refusal, self._written = None, {}
        self._inputs, self._looked_s = inputs, time.monotonic()
        try:
            configured = self._loaded(ap, connection)
            known = self._bsses if configured == self._configured else ()
            with self._open_radio() as radio:
                bsses = operator_queues(connection.bsses, radio.interfaces(), configured, known, just_enabled)
        except (QueuesUnknown, ApctlError) as error:
            self.unknown = str(error)
        else:
            self._configured, self._bsses, self.unknown = configured, bsses, None
            self._enables = connection.enables

    def settable(self, wanted: Edca, limits: Edca | None) -> Edca:
        """The nearest values that drivers accept and regulation allows; the operator's pass as they are."""
        operator = self.operator
        if not self.tunable:
            return operator
        allowed, limited = tuple(map(writable, limit_edca(wanted, limits))), limit_edca(operator, limits)
        return tuple(operator[ac] if wanted[ac] in (operator[ac], limited[ac]) else allowed[ac] for ac in ACS)

    def has_work(self, target: Edca) -> bool:
        if self._held and time.monotonic() - self._written_s > REWRITE_PERIOD_S:
            return True
        return self._held != self._steered(target)

    def write(self, target: Edca, save: Callable[[], None]) -> None:
        """A refusal is no error: it sets `refusal`, and brings the operator's values back."""
        steered = self._steered(target)
        new = [ac for ac in steered if ac not in self._held]
        self._held |= dict.fromkeys(steered)
        try:
            save()
            with self._open_radio() as radio:
                for ac, params in steered.items():
                    for _ in self._each_write(radio, ac, params):
                        new = [each for each in new if each != ac]
                    self._held[ac] = self._written[ac] = params
            new = []
        except RadioError as error:
            self.refusal, steered = str(error), {}
        finally:
            for ac in new:  # nothing reached these
                del self._held[ac]
                self._written.pop(ac, None)
        self._written_s = time.monotonic()
        self.restore(keep=tuple(steered))

    def restore(self, keep: tuple[Ac, ...] = ()) -> None:
        if not (acs := [ac for ac in self._held if ac not in keep]):
            return
        with self._open_radio() as radio:
            for ac in acs:
                self._held[ac] = None
                list(self._each_write(radio, ac, None))
                del self._held[ac]
                self._written.pop(ac, None)

    def _steered(self, target: Edca) -> dict[Ac, AcParams]:
        return {ac: target[ac] for ac in ACS if target[ac] != self.operator[ac]}

    def _each_write(self, radio: Nl80211, ac: Ac, params: AcParams | None) -> Iterator[None]:
        """Yields after each BSS that took them. None is each BSS's own values.

        Where the chip has one set of queues the last write wins, so the first BSS comes last, as in hostapd.
        """
        interfaces = {each.index: each for each in radio.interfaces() if each.kind == InterfaceType.AP}
        for bss in reversed(self._bsses):
            if bss.ifindex not in interfaces:
                continue
            try:
                radio.set_queue(interfaces[bss.ifindex], bss.link_id, ac, params or bss.operator[ac])
            except RadioError as error:
                if params is None and error.code in _REFUSED:  # then it has never had them from hostapd
                    log.warning("%s", error)
                elif error.code not in _GONE:
                    raise
            else:
                yield

    def _loaded(self, ap: AccessPoint, connection: HostapdConnection) -> Edca:
        if connection.config is not None:
            return loaded_values(connection.config.ap_edca, self._configured, ap.started_from_file())
        if self._configured is None:
            raise QueuesUnknown(str(connection.config_problem))
        return self._configured
