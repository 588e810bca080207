"""The one model: what each group of contenders gets from a choice of parameters."""
