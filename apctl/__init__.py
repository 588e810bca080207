"""Proportionally fair contention windows for Linux access points."""

__version__ = "0.1.0"
