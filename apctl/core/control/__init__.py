"""From an estimate to a parameter set: the model proposes, and measurement decides."""
