"""A trial: the operator's parameters against apctl's, in turn, and what each delivers. No I/O, no clock."""
