"""Facts about 802.11: addresses, EDCA parameters, timing, and frames as columns."""
