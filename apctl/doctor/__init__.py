"""The checks of `apctl doctor`. They use the daemon's own code, and leave nothing changed."""
