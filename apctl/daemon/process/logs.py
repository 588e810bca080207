"""What the daemon says: a line for each change, and no warning more often than is useful."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable

from apctl.dot11.edca import ACS, ParameterSet, describe_parameters

log = logging.getLogger(__name__)

REPEAT_AFTER_S = 600.0
REPEATS_ALLOWED = 3


def log_change(
    iface: str, before: ParameterSet, after: ParameterSet, reason: str, gain: float | None, restoring: bool
) -> None:
    fields = {"APCTL_IFACE": iface, "APCTL_REASON": reason}
    for prefix, edca in (("APCTL", after.clients), ("APCTL_AP", after.ap)):
        fields[f"{prefix}_WINDOWS"] = " ".join(f"{ac.name}={edca[ac].cwmin}/{edca[ac].cwmax}" for ac in ACS)
        fields[f"{prefix}_TXOP_US"] = " ".join(f"{ac.name}={edca[ac].txop_us}" for ac in ACS)
    if gain is not None:
        fields["APCTL_GAIN"] = f"{gain:.4f}"
    change = describe_parameters(before, after) or "the operator's values"
    verb = "restored " if restoring else ""
    expected = "" if gain is None else f" (expected gain {gain:.0%})"
    log.info("%s: %s%s: %s%s", iface, verb, change, reason, expected, extra={"fields": fields})


class RepeatLimit(logging.Filter):
    """Lets each kind of warning through a few times in ten minutes, and then says how many it held.

    The kind is the message's template, or its `kind` attribute, so the table is bounded by the code.
    """

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._clock = clock
        self._seen: dict[object, tuple[float, int]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        kind = getattr(record, "kind", None)
        if record.levelno != logging.WARNING and kind is None:
            return True
        kind = kind or record.msg
        now_s = self._clock()
        since_s, count = self._seen.get(kind, (now_s, 0))
        if now_s - since_s >= REPEAT_AFTER_S:
            if count > REPEATS_ALLOWED:
                record.msg = f"{record.msg} ({count - REPEATS_ALLOWED} more like this were not logged)"
            since_s, count = now_s, 0
        self._seen[kind] = since_s, count + 1
        return count < REPEATS_ALLOWED
