"""The radio through nl80211: interfaces, the monitor, stations, the survey and regulatory floors."""
