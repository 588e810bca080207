"""From frames and counters to one account of the air: who held it, for how long, and with what."""
