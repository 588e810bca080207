"""Measurements that are too slow, or too sensitive to load, to be tests."""
