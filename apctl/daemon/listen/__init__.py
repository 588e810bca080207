"""What the daemon learns of the air: the monitor's frames and the driver's counters, in one order of time."""
