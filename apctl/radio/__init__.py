"""The radio through nl80211: interfaces, the monitor, counters, the AP's queues and regulation."""

from apctl.radio.lean_import import defer_init

defer_init("pyroute2")
