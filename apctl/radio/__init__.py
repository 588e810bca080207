"""The radio through nl80211: interfaces, the monitor, stations, the survey and regulatory floors."""

from apctl.radio.lean_import import defer_init

defer_init("pyroute2")
