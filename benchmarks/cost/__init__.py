"""The parts of `python -m benchmarks`. Each has `measure(folder)`, which yields figures."""
