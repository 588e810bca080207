"""The daemon as a process: signals, systemd and the log."""
