"""The times that 802.11 fixes."""

SIFS_US = 16.0  # at 2.4 GHz it is 10, but OFDM frames there end in 6 µs of silence
SHORT_SLOT_US = 9.0
LONG_SLOT_US = 20.0
MAX_PPDU_US = 5484.0  # the most that a legacy preamble can announce
DEFAULT_INTERVAL_US = 102_400  # between beacons
