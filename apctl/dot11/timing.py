"""The times and sizes that 802.11 fixes."""

SIFS_US = 16.0  # at 2.4 GHz it is 10, but OFDM frames there end in 6 µs of silence
SHORT_SLOT_US = 9.0
LONG_SLOT_US = 20.0
MAX_PPDU_US = 5484.0  # the most that a legacy preamble can announce
DEFAULT_INTERVAL_US = 102_400  # between beacons
INTERVAL_RANGE_US = (10 * 1024, 65535 * 1024)  # what hostapd accepts
TOP_OF_2_4_GHZ_MHZ = 2500  # only below this can the slot be long

HEADER_BYTES = 30  # of a QoS Data frame, with its FCS
DELIMITER_BYTES = 5.5  # of an A-MPDU subframe, with its mean padding
PADDING_US = 2.5  # a PPDU's service and tail bits, and the mean unused part of its last symbol
PREAMBLE_US = 40.0  # of an 802.11n or later PPDU, near enough
SHORTEST_ACK_US = 24.0
ANSWER_US = 60.0  # a SIFS and an ACK at 6 Mb/s
OVERHEAD_US = PREAMBLE_US + ANSWER_US  # of one exchange
MAX_EXCHANGE_US = 20_000  # a full frame at 1 Mb/s
SHORTEST_AIFS_US = SIFS_US + 2 * SHORT_SLOT_US  # of a client
# What a failed attempt costs beyond its frame and an AIFS: the senders wait for an answer, and
# bystanders that caught a preamble wait for an EIFS.
FAILURE_WAIT_US = SIFS_US + SHORT_SLOT_US
