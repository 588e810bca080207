"""What others can ask the daemon: its socket, its status and its metrics."""
