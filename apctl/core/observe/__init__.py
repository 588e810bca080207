"""From frames to counts: intervals, frame exchanges, channel accesses."""
