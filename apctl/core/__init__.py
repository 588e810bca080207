"""The pipeline from frames to decisions. It does no I/O and reads no clock."""
